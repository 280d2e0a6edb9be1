"""Make the fixtures in `data/COMMIT/` with a checkout of a released commit.

    git worktree add ../released 3b53dec
    PYTHONPATH=../released python tests/released/make.py

They stand for what users have stored, so a failing test is never a reason to make them again.
"""

import gzip
import json
import math
import os
import pickle
import pickletools
import re
import shutil
import subprocess
import tempfile
from concurrent.futures import Future
from pathlib import Path

import pyomo.environ as pyo
import surface
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut import errors, theory

CHECKOUT = Path(bc.__file__).resolve().parents[1]
COMMIT = subprocess.check_output(["git", "-C", CHECKOUT, "rev-parse", "HEAD"], text=True)[:7]
DATA = Path(__file__).resolve().parent / "data" / COMMIT
FILES = Path(__file__).resolve().parent / "files"
HAS_CHECKPOINTS = COMMIT not in ("282e6bd", "02c37f4")

SMALL = """Minimize
 cost: x[1] + 3 x[2] + 4 y(1) + 5 y(2)
Subject To
 demand: [ x[1] * y(1) + 2 x[2] * y(2) ] >= 9
 open: [ u * v ] >= 1
Bounds
 x[1] <= 4
 x[2] <= 4
 y(1) <= 1
 y(2) <= 1
 u free
 v free
End
"""
PACKING = """Maximize
 gain: x + y
Subject To
 room: [ x * y ] <= 1
Bounds
 x <= 2
 y <= 2
End
"""
STUDIES = (
    "small.lp packing.lp missing.lp --seeds 2 --time-limit 60 --threads 1",
    "packing.lp --solver scip --cuts cover --gap 1e-6 --option limits/nodes=1000",
)
FORMS = {
    "hull": ("hull", {}),
    "hull_fixed": ("hull", {"assume_fixed_vars_permanent": True, "tighten_bounds": False}),
    "cover_targets": ("cover", {"targets": ["demand"], "tighten_bounds": False}),
    "cover_conic": ("cover", {"form": "conic"}),
    "cover_linear": ("cover", {"form": "linear"}),
    "relax_hull": ("relax", {"cuts": "hull"}),
    "relax_cover": ("relax", {"cuts": "cover", "relax_integers": False}),
    "relax_mccormick": ("relax", {"cuts": None}),
}


def plants():
    """A model with each thing that a transformation records, and a row that it skips."""
    m = pyo.ConcreteModel()
    m.need = pyo.Param(initialize=9, mutable=True)
    m.x = pyo.Var([1, 2], bounds=(0, 4))
    m.y = pyo.Var([1, 2], bounds=(0, 1))
    m.shifts = pyo.Var(bounds=(0, 3), domain=pyo.Integers)
    m.demand = pyo.Constraint(expr=m.x[1] * m.y[1] + 2 * m.x[2] * m.y[2] >= m.need)
    m.rate = pyo.Var(bounds=(0, 2))
    m.reserve = pyo.Var(bounds=(0, 1))
    m.reserve.fix(0.25)
    m.output = pyo.Var()
    m.defined = pyo.Constraint(expr=m.output == m.shifts * m.rate)
    m.staffing = pyo.Constraint(expr=m.output + m.x[1] * m.y[2] - m.reserve >= 8)
    m.wear = pyo.Constraint(expr=m.x[1] * m.y[1] * m.rate <= 7)
    m.cost = pyo.Objective(
        expr=m.x[1] + 3 * m.x[2] + 4 * m.y[1] + 5 * m.y[2] + m.shifts + m.rate + m.x[1] * m.rate / 4
    )
    return m


def covering():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(0, 4))
    m.y = pyo.Var([1, 2], bounds=(0, 1))
    m.demand = pyo.Constraint(expr=m.x[1] * m.y[1] + 2 * m.x[2] * m.y[2] >= 9)
    m.cost = pyo.Objective(expr=m.x[1] + 3 * m.x[2] + 4 * m.y[1] + 5 * m.y[2])
    return m


def transformed():
    for name, (transformation, options) in FORMS.items():
        model = plants()
        report = pyo.TransformationFactory(f"bilincut.{transformation}").apply_to(model, **options)
        assert report.cuts or options == {"cuts": None}, name
        yield f"model_{name}", model
        yield f"report_{name}", report


def other_models():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x[1] + m.x[2])
    m.make, m.buy = Disjunct(), Disjunct()
    m.make.row = pyo.Constraint(expr=m.x[1] * m.x[2] >= 0.25)
    m.buy.row = pyo.Constraint(expr=m.x[1] + m.x[2] >= 1.5)
    m.choice = Disjunction(expr=[m.make, m.buy])
    assert pyo.TransformationFactory("bilincut.cover").apply_to(m.make).cuts
    yield "disjunct", m

    yield "read", bc.read("small.lp")

    m = pyo.ConcreteModel()
    m.x = x = pyo.Var([1, 2, 3], bounds=(0, 1))
    m.row = pyo.Constraint(expr=x[1] * x[2] + 2 * x[1] * x[3] >= 1)
    m.cut = pyo.Constraint(expr=bc.lift(m.row, pyo.sqrt(x[1] * x[2]) >= 1, fixed=[(x[3], 0)]))
    yield "lifted", m


def treatment():
    """With each kind of nonlinear part, a named expression, and a Param in a part."""
    m = pyo.ConcreteModel()
    m.need = pyo.Param(initialize=1.2, mutable=True)
    m.x, m.y = pyo.Var([1, 2], bounds=(0, 1)), pyo.Var([1, 2], bounds=(0, 1))
    m.z = pyo.Var(bounds=(1, 2))
    m.share = pyo.Expression(expr=m.x[1] / m.z)
    m.demand = pyo.Constraint(expr=m.share * m.y[1] + pyo.sqrt(m.x[2]) * m.y[2] >= m.need)
    m.purity = pyo.Constraint(expr=(m.x[1] + m.y[2]) / (m.z + m.x[2]) <= 0.9)
    m.wear = pyo.Constraint(expr=pyo.exp(m.x[1]) * m.y[1] * m.z + abs(m.y[2] - 0.5) <= 6)
    m.cycle = pyo.Constraint(expr=pyo.sin(m.z) + pyo.log(m.z) + m.z ** m.y[1] <= 5)
    m.cost = pyo.Objective(expr=m.x[1] ** 0.7 + m.x[2] + m.y[1] + 2 * m.y[2] - 0.1 * m.z)
    return m


def units():
    """With nested Disjuncts, a quotient in one, and logic."""
    m = pyo.ConcreteModel()
    m.need = pyo.Param(initialize=1.2, mutable=True)
    m.x, m.y = pyo.Var([1, 2], bounds=(0, 1)), pyo.Var([1, 2], bounds=(0, 1))
    m.make, m.buy = Disjunct(), Disjunct()
    m.make.row = pyo.Constraint(expr=m.x[1] * m.y[1] + 2 * m.x[2] * m.y[2] >= m.need)
    m.make.fast, m.make.slow = Disjunct(), Disjunct()
    m.make.fast.row = pyo.Constraint(expr=m.x[1] * m.y[2] >= 0.25)
    m.make.slow.row = pyo.Constraint(expr=m.y[1] * m.x[2] / (1 + m.x[1]) >= 0.5)
    m.make.pace = Disjunction(expr=[m.make.fast, m.make.slow])
    m.buy.row = pyo.Constraint(expr=m.x[1] + m.x[2] + m.y[1] >= 2.9)
    m.choice = Disjunction(expr=[m.make, m.buy])
    m.rule = pyo.LogicalConstraint(expr=m.buy.indicator_var.implies(~m.make.indicator_var))
    m.cost = pyo.Objective(expr=sum(m.x.values()) + sum(m.y.values()))
    return m


def beyond_quadratic():
    """Since 02c37f4. Each is a model, its report, and a result of the plain model by SCIP."""
    for name, build, transformation in (
        ("parts_hull", treatment, "hull"),
        ("parts_cover", treatment, "cover"),
        ("parts_relax", treatment, "relax"),
        ("disjuncts_hull", units, "hull"),
        ("disjuncts_cover", units, "cover"),
    ):
        model = build()
        report = pyo.TransformationFactory(f"bilincut.{transformation}").apply_to(model)
        assert report.cuts, name
        yield f"nonlinear_{name}", (model, report, bc.solve(build(), solver="scip", cuts=None))
    yield "result_parts", bc.solve(treatment(), threads=1)
    yield "result_disjuncts", bc.solve(units(), threads=1)
    yield "result_bound_of_disjuncts", bc.bound(units())


def results():
    model = covering()
    solved = bc.solve(model, threads=1)
    yield "solved", model
    yield "result_solve", solved
    yield "result_plain", bc.solve(plants(), solver="scip", cuts=None)
    yield "result_through_pyomo", bc.solve(covering(), solver="scip_direct")
    yield "result_bound", bc.bound(plants())
    model.demand.set_value(model.x[1] * model.y[1] >= 5)
    yield "result_infeasible", bc.solve(model, threads=1)
    yield "comparison", bc.compare(plants(), solver="scip")
    yield "interrupted", bc.Interrupted(solved)


def presolved():
    """Since 3b53dec. Each is a model, its report, and a result of the plain model by SCIP."""
    from tests.solving.concurrent.models import knapsack

    def sales():
        m = pyo.ConcreteModel()
        m.need = pyo.Param(initialize=6, mutable=True)
        m.x, m.y = pyo.Var(bounds=(1, 4)), pyo.Var(bounds=(1, 4))
        m.room = pyo.Constraint(expr=m.x + m.y <= m.need)
        m.cost = pyo.Objective(expr=1e5 * m.x * m.y, sense=pyo.maximize)
        return m

    def open_gap():
        m = knapsack()
        m.need = pyo.Param(initialize=6, mutable=True)
        m.least = pyo.Constraint(expr=sum(m.n.values()) >= m.need)
        return m

    for build, work in ((plants, None), (sales, None), (units, None), (open_gap, 0.25)):
        model, presolve = build(), pyo.TransformationFactory("bilincut.presolve")
        report = presolve.apply_to(model, solver="scip", threads=1, work_limit=work)
        plain = bc.solve(build(), solver="scip", cuts=None)
        yield f"presolved_{build.__name__}", (model, report, plain)
    yield "result_solutions", bc.solve(plants(), threads=1, solutions=3)
    yield "result_advice", bc.solve(knapsack(), "scip", threads=1, work_limit=0.1)


def rounded():
    """Its weights depend, in the last bit, on how the square is multiplied out."""
    m = covering()
    m.apart = pyo.Constraint(expr=0.3 * (0.1 * m.x[1] - 0.7 * m.y[2] + 0.3) ** 2 / 7 >= 0.001)
    return m


def curved_choice():
    m = covering()
    m.spare = pyo.Var(bounds=(0, 5))
    m.choice = Disjunction(expr=[[pyo.exp(m.y[1]) <= 2], [m.spare >= 1]])
    m.cost.expr += m.spare
    return m


def curved_knapsack():
    """Its Disjuncts have rows of every kind, and terms whose order the hull's copies follow."""
    from tests.solving.concurrent.models import knapsack

    m = knapsack()
    x, y, z = list(m.component_data_objects(pyo.Var))[:3]
    m.spare, m.is_used = pyo.Var(bounds=(0, 5)), pyo.BooleanVar()
    small = [2 * x**0.7 + 0.1 - m.spare + pyo.log(y + 1) / 3 + 0.2 <= 0.9, y * x + z <= 1.5]
    large = [x * y * z + pyo.sqrt(m.spare + 1) >= 1.6, pyo.log(m.spare) + y >= -1]
    m.choice = Disjunction(expr=[small, large])
    m.use = pyo.LogicalConstraint(expr=m.is_used.implies(m.choice.disjuncts[0].indicator_var))
    goal = next(m.component_data_objects(pyo.Objective))
    goal.expr += goal.sense * m.spare
    return m


def without_rules(model):
    """A lambda has no pickle."""
    for rows in model.component_objects(pyo.Constraint):
        rows._rule = None
    return model


def write_checkpoints():
    """Since 3b53dec. Each file has a pickle of its model, and the optimum by SCIP alone."""
    from pyomo_bilincut.solving.concurrent.fingerprint import fingerprint

    from benchmarks.replay import replay
    from pyomo_bilincut.reductions.disjunctions import problem_of
    from pyomo_bilincut.solving import schedule
    from pyomo_bilincut.solving.concurrent import board, coordinator, part_driver, remote
    from pyomo_bilincut.solving.concurrent.checkpoint import Checkpoint
    from tests.solving.concurrent.models import circles, knapsack

    (folder := DATA / "checkpoints").mkdir()
    builders = {"finished": plants, "disjuncts": units, "functions": treatment}
    builders |= {"rounded": rounded, "curved_choice": curved_choice}
    for name, build in builders.items():
        bc.solve(build(), "scip", threads=1, checkpoint=folder / f"{name}.json")

    # Short turns, so that models which resume in a second are saved in mid-solve.
    schedule.EARLY_WORK = coordinator.SAVING_WORK = part_driver.TELLING_WORK = 0.0
    part_driver.TURN, part_driver.LEAST_OPEN_NODES, board.CONTEST_HELPERS = 0.03, 2, 1
    path = folder / "open_nodes.json"

    def has_nodes(_):
        parts = json.loads(path.read_text())["parts"] if path.exists() else []
        return any(len(part) > 3 for part in parts)

    bc.solve(knapsack(), "scip", threads=1, checkpoint=path, callback=has_nodes)
    assert has_nodes(None)

    def served(task):
        (answer := Future()).set_result(remote.serve(task))
        return answer

    problem, saved = problem_of(circles()), Checkpoint(path := folder / "solver_parts.json")
    saved.open_for(problem, fingerprint(problem), 1e-4)
    part_driver.way_to_share = lambda _, can: (schedule.Sharing.SUBTREES, 1 if can else math.inf)

    def save(run):
        if len(run.board.parts) > 2:
            saved.save(run.board.snapshot())

    replay(circles(), "scip", 3, served, 0.0, save)
    assert path.exists()
    for driver in remote._drivers.values():
        for run in driver._runs:
            run.solver.close()

    optima = {}
    for name, build in (builders | {"open_nodes": knapsack, "solver_parts": circles}).items():
        content = gzip.compress(pickle.dumps(without_rules(build())), mtime=0)
        (DATA / "pickles" / f"checkpoint_{name}.pickle.gz").write_bytes(content)
        optima[name] = bc.solve(build(), "scip", cuts=None, gap=1e-6).objective
    write_json("optima.json", optima)


def write_checkpoints_of_files():
    """Since 3b53dec. Of the models in `tests/released/files/`, each saved with open nodes."""
    from pyomo_bilincut.solving import schedule
    from pyomo_bilincut.solving.concurrent import coordinator, part_driver

    schedule.EARLY_WORK = coordinator.SAVING_WORK = part_driver.TELLING_WORK = 0.0
    part_driver.TURN, optima = 0.01, {}
    for file in sorted(FILES.iterdir()):
        path = DATA / "checkpoints" / f"{file.name}.json"

        def has_nodes(_, path=path):
            parts = json.loads(path.read_text())["parts"] if path.exists() else []
            return any(len(part) > 3 for part in parts)

        bc.solve(bc.read(file), "scip", threads=1, checkpoint=path, callback=has_nodes)
        assert has_nodes(None), file
        optima[file.name] = bc.solve(bc.read(file), "scip", cuts=None, gap=1e-6).objective
    write_json("optima_of_files.json", optima)


def write_checkpoints_of_disjuncts():
    """Since 3b53dec. One for each way of writing them, saved with open nodes."""
    from pyomo_bilincut.solving import schedule
    from pyomo_bilincut.solving.concurrent import coordinator, part_driver

    schedule.EARLY_WORK = coordinator.SAVING_WORK = part_driver.TELLING_WORK = 0.0
    part_driver.TURN, optima = 0.01, json.loads((DATA / "optima.json").read_text())
    for way in ("bigm", "hull"):
        path = DATA / "checkpoints" / f"curved_{way}.json"

        def has_nodes(_, path=path):
            parts = json.loads(path.read_text())["parts"] if path.exists() else []
            return any(len(part) > 3 for part in parts)

        given = {"threads": 1, "disjunctions": way, "checkpoint": path, "callback": has_nodes}
        bc.solve(curved_knapsack(), "scip", **given)
        assert has_nodes(None), way
        content = gzip.compress(pickle.dumps(without_rules(curved_knapsack())), mtime=0)
        (DATA / "pickles" / f"checkpoint_{path.stem}.pickle.gz").write_bytes(content)
        optima[path.stem] = bc.solve(curved_knapsack(), "scip", cuts=None, gap=1e-6).objective
    write_json("optima.json", optima)


def theory_objects():
    partition = theory.Partition(cover=[0], at_one=[2])
    return {
        "partition": partition,
        "cover": theory.cover_inequality([2, 2], 3),
        "strong": theory.strong_cover_inequality([1], 0.25),
        "orthant": theory.orthant_inequality([2, 2], 3),
        "lifted": theory.lifted_cover_inequality([9, 4, -4], 0, partition),
        "optimum": theory.minimize_over_cover([9, 25], 29, [1, 2], [1, 1]),
    }


def raised():
    Path("comma.lp").write_text("Minimize\n cost: 1,5 x\nEnd\n")
    for call in (
        lambda: bc.read("comma.lp"),
        lambda: bc.report(covering()),
        lambda: bc.solve(covering(), cuts="lifted"),
        lambda: bc.solve(covering(), solver="no_such_solver"),
        lambda: theory.cover_inequality([2, 2], 1),
    ):
        try:
            call()
        except bc.BilincutError as error:
            yield error


def write_pickles():
    (DATA / "pickles").mkdir()
    values = {}

    def stored():
        yield from transformed()
        yield from other_models()
        yield from results()
        yield from beyond_quadratic() if COMMIT != "282e6bd" else ()
        yield from presolved() if HAS_CHECKPOINTS else ()
        yield "theory", theory_objects()
        yield "errors", list(raised())

    for name, thing in stored():
        content = pickle.dumps(thing)
        texts = [text for _, text, _ in pickletools.genops(content) if isinstance(text, str)]
        assert not [text for text in texts if re.search(r"(^|\s)/\w+/", text)], "holds a path"
        (DATA / "pickles" / f"{name}.pickle.gz").write_bytes(gzip.compress(content, mtime=0))
        if hasattr(thing, "to_dict"):
            values[name] = thing.to_dict()
        if isinstance(thing, bc.Report):
            values[f"cuts_of_{name}"] = [[c.kind, list(c.rows), str(c)] for c in thing.inequalities]
    write_json("values.json", values)


def write_surface():
    names = [f"pyomo_bilincut.{name}" for name in bc.__all__]
    names += [f"pyomo_bilincut.theory.{name}" for name in theory.__all__]
    names += [f"pyomo_bilincut.errors.{name}" for name in dir(errors) if name.endswith("Error")]
    names += ["pyomo_bilincut.cli.main"]
    transformations = [name for name in pyo.TransformationFactory if name.startswith("bilincut.")]
    write_json(
        "surface.json",
        {
            "names": {name: surface.describe(surface.resolve(name)) for name in names},
            "options": {name: surface.options(name) for name in transformations},
            "flags": {name: surface.flags(name) for name in ("", *surface.COMMANDS)},
            "json": {command: surface.json_keys(command) for command in surface.JSON_COMMANDS},
        },
    )


def write_studies():
    for words in STUDIES:
        surface.printed(["compare", *words.split(), "--csv", "study.csv"])
    for name in ("small.lp", "packing.lp", "study.csv"):
        shutil.copy(name, DATA)
    write_json("studies.json", STUDIES)


def write_manual():
    """Each page's Python blocks as one program, and the manual's `bilincut` command lines."""
    (DATA / "manual").mkdir()
    lines = []
    for page in [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]:
        text = page.read_text(encoding="utf-8")
        if blocks := re.findall(r"^```python\n(.*?)^```", text, re.M | re.S):
            (DATA / "manual" / f"{page.stem}.txt").write_text("\n".join(blocks), encoding="utf-8")
        for block in re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S):
            lines += re.findall(r"^bilincut .*", block, re.M)
    write_json("commands.json", lines)


def write_json(name, data):
    (DATA / name).write_text(json.dumps(data) + "\n")


if __name__ == "__main__":
    DATA.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("small.lp").write_text(SMALL)
        Path("packing.lp").write_text(PACKING)
        write_pickles()
        write_surface()
        write_studies()
        write_manual()
        if HAS_CHECKPOINTS:
            write_checkpoints()
            write_checkpoints_of_files()
            write_checkpoints_of_disjuncts()

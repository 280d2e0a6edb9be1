"""What `solve` takes from Pyomo, `read` takes from the file that Pyomo writes of it."""

import itertools
import random

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.files.to_pyomo import plain_name
from pyomo_bilincut.files.write import write
from tests.files.samples import nl_file, refusal, saved

FUNCTIONS = [abs, pyo.floor, pyo.ceil, pyo.sqrt, pyo.exp, pyo.log, pyo.log10]
FUNCTIONS += [
    getattr(pyo, f"{inverse}{name}{hyperbolic}")
    for inverse, name, hyperbolic in itertools.product(("", "a"), ("sin", "cos", "tan"), ("", "h"))
]


def drawn_model(seed):
    """Each kind of variable in each place that the NL format orders them by, and every function."""
    draw = random.Random(seed)
    m = pyo.ConcreteModel()
    domains = [pyo.Reals, pyo.Integers, pyo.Binary]
    m.x = pyo.Var(range(12), bounds=lambda *_: (-draw.randint(0, 9), 10 ** draw.randint(0, 7)))
    for variable in m.x.values():
        variable.domain = draw.choice(domains)

    def part():
        x, y = draw.sample(list(m.x.values()), 2)
        function = draw.choice(FUNCTIONS)
        return draw.uniform(-1e3, 1e3) * draw.choice(
            [
                function(x * y + int(function is pyo.acosh)),
                function(x + int(function is pyo.acosh)) / (y + 1e-7),
                x**y - 2**x + (x - y) ** 3,
                pyo.Expr_if(draw.choice([x <= y, x == y, pyo.inequality(0.3, x, 0.6)]), y, x * x),
                x - 4,
            ]
        )

    m.named = pyo.Expression(expr=part() + 3 * m.x[0] + 1)
    m.outer = pyo.Expression(expr=m.named * m.x[1])
    m.rows = pyo.ConstraintList()
    m.rows.add((-1, sum(m.x.values()), 5))
    for _ in range(draw.randint(0, 3)):
        m.rows.add(part() + draw.choice([0, m.named, m.outer]) <= 7)
    m.goal = pyo.Objective(expr=part() + draw.choice([2, m.outer]), sense=draw.choice([1, -1]))
    return m


@pytest.mark.parametrize("seed", range(40))
def test_an_nl_file_holds_the_same_functions(tmp_path, seed):
    model, draw = drawn_model(seed), random.Random(seed)
    read = bc.read(nl_file(tmp_path, model))
    for i, own in model.x.items():
        assert (read.x[i].bounds, read.x[i].is_integer()) == (own.bounds, own.is_integer())
        for variable in (own, read.x[i]):
            variable.set_value(own.value or draw.uniform(0.1, 0.9), skip_validation=True)
    assert read.goal.sense == model.goal.sense
    assert read.goal() == pytest.approx(model.goal(), rel=1e-11)
    for i, own in model.rows.items():
        slacks = [(row.lslack(), row.uslack()) for row in (own, read.rows[i])]
        assert slacks[1] == pytest.approx(slacks[0], rel=1e-11)


def with_sets():
    """Its optimum is 3 + 9. Either set, its level or the weights' order would change that."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), bounds=(0, 1)), pyo.Var(range(3), bounds=(0, 1))
    m.one = pyo.SOSConstraint(var=m.x, sos=1)
    m.two = pyo.SOSConstraint(var=m.y, sos=2, weights={0: 2.5, 1: 0, 2: 7})
    m.room = pyo.Constraint(expr=m.x[2] * m.y[0] <= 1)
    costs = (1, 2, 3, 3, 5, 6)
    terms = zip(costs, [*m.x.values(), *m.y.values()], strict=True)
    m.gain = pyo.Objective(expr=sum(cost * v for cost, v in terms), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize("extension", ["lp", "mps", "nl"])
def test_sos_constraints_are_read(tmp_path, extension, labels):
    path = tmp_path / f"m.{extension}"
    with_sets().write(str(path), io_options={"symbolic_solver_labels": labels})
    assert bc.solve(bc.read(path), cuts=None).objective == pytest.approx(12)


@pytest.mark.parametrize("extension", ["lp", "mps", "nl"])
def test_sos_constraints_are_written(tmp_path, extension):
    import pyscipopt

    write(bc.read(nl_file(tmp_path, with_sets())), path := tmp_path / f"m.{extension}")
    assert bc.solve(bc.read(path), cuts=None).objective == pytest.approx(12)
    judge = pyscipopt.Model()
    judge.readProblem(str(path))
    judge.optimize()
    assert judge.getObjVal() == pytest.approx(12)


LP = "min\n a + b + S1\nSOS\n{}\nEnd\n"
MPS = "ROWS\n N o\nCOLUMNS\n a o 1\n b o 1\n S1 o 1\n{}\nENDATA\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cplex.lp", LP.format(" k: S2 ::  a : 3  b : -1 S1 : 2")),
        ("tight.lp", LP.format(" k:s2::a:3\n b:1 S1:2e0")),
        ("gurobi.mps", MPS.format("SOS\n S2 k\n  a 3\n  b 1\n  S1 2")),
        ("priority.mps", MPS.format("SOS\n S2 SOS k 5\n  k a:3\n  k b:1\n  k S1:2")),
        ("xpress.mps", MPS.format("SETS\n S2 k\n  k a 3\n  k b 1\n  k S1 2")),
    ],
)
def test_sos_constraints_as_other_programs_spell_them(tmp_path, name, text):
    ordered = bc.read(saved(tmp_path, name, text)).k
    assert (ordered.level, [*map(plain_name, ordered.get_variables())]) == (2, ["b", "S1", "a"])


@pytest.mark.parametrize("ending", ["gms", "cip", "BAR", "mof.json", "mof.json.gz"])
def test_another_format_is_told_how_to_convert(tmp_path, ending):
    message = refusal(saved(tmp_path, f"m.{ending}", "text"))
    assert "must be converted" in message and "model.nl" in message

import json
import pickle
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from benchmarks.replay import replay
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.sharing import Track
from pyomo_bilincut.decomposition.batch import Lot
from pyomo_bilincut.decomposition.branching import halves
from pyomo_bilincut.decomposition.cuts import block_cuts
from pyomo_bilincut.decomposition.lagrangian import Lagrangian
from pyomo_bilincut.decomposition.structure import find_structure
from pyomo_bilincut.engines.factorable import Factorable
from pyomo_bilincut.engines.native import NativeEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.intake.named_blocks import named_blocks
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.solving import driver
from pyomo_bilincut.solving.concurrent.coordinator import Coordinator
from pyomo_bilincut.solving.concurrent.node_pool import NodePool
from pyomo_bilincut.solving.schedule import Action, Situation, Step, next_step
from tests.decomposition.models import SHAPES, inner, parts, periods, stores, switched_stores

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "scenarios.py"


def by_scip(model, nodes):
    """The value of its best point, which is loaded."""
    pyo.SolverFactory("scip_direct").solve(model, options={"limits/nodes": nodes})
    return pyo.value(model.cost)


def lagrangian(model, named=True):
    model = inner(model)
    return Lagrangian(model.program, find_structure(model, Budget(), named), 1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_bound_nears_the_optimum_and_its_cuts_keep_feasible_points(shape):
    m = parts(shape, 9 if shape == "shared factor" else 3, seed=SHAPES.index(shape))
    blocks, problem, best = lagrangian(m), Problem(m), by_scip(m, 100)
    blocks.raise_bound(Budget(5).step(5))
    assert not blocks.can_go_on
    assert best - 0.1 * abs(best) <= blocks.bound <= best + 1e-5

    cuts, random = block_cuts(blocks), np.random.default_rng(0)
    assert cuts
    for _ in range(2):
        point = Factorable(problem).apply(np.array([each.value for each in problem.variables]))
        columns = blocks.program.columns_at(point)
        assert all(cut.values @ columns[cut.columns] >= cut.rhs - 1e-5 for cut in cuts)
        m.cost.expr = sum(random.normal() * each for each in problem.variables)
        by_scip(m, 1)


@pytest.mark.parametrize(
    ("shape", "count"), [("shared factor", 9), ("cyclic store", 4), ("independent", 4)]
)
def test_solutions_and_branching_close_the_gap_at_the_optimum(shape, count):
    m = parts(shape, count)
    engine = NativeEngine(Problem(m), Options("hull", gap=1e-3))
    assert engine.has_blocks(Budget())
    claim = engine.solve_blocks(None, -np.inf, Budget(5).step(5))
    value, best = Problem(m).objective_at(claim.point), by_scip(m, 100)
    assert claim.bound <= best + 1e-5 and value - claim.bound <= 1e-3 * abs(value)


def test_the_halves_of_a_split_hold_each_point_of_its_box(monkeypatch):
    random, lost = np.random.default_rng(0), []

    def checked(program, box, *rounds):
        boxes = halves(program, box, *rounds)
        points = random.uniform(box.lower.clip(-1e6), box.upper.clip(max=1e6), (200, program.size))
        points = np.where(program.integer, points.round(), points)
        held = [((half.lower <= points) & (points <= half.upper)).all(axis=1) for half in boxes]
        lost.extend([(~np.any(held, axis=0)).sum()] if boxes else [])
        return boxes

    monkeypatch.setattr("pyomo_bilincut.decomposition.lagrangian.halves", checked)
    monkeypatch.setattr("pyomo_bilincut.decomposition.lagrangian.merged", lambda *_: None)
    engine = NativeEngine(Problem(parts("cyclic store", 4)), Options("hull", gap=1e-3))
    assert engine.has_blocks(Budget())
    engine.solve_blocks(None, -np.inf, Budget(5).step(5))
    assert lost and not any(lost)


def test_blocks_that_are_lent_or_lost_give_the_same_rounds():
    alone, helped, lots = lagrangian(parts("budget", 20)), lagrangian(parts("budget", 20)), []

    def share(batch):
        lots.append(batch.lend())  # Its worker dies.
        if lot := batch.lend():
            batch.answers.update(pickle.loads(pickle.dumps(lot))().by_block)

    helped.share = share
    alone.raise_bound(own := Budget(5).step(5))
    helped.raise_bound(shared := Budget(5).step(5))
    assert any(lots) and shared.spent < own.spent
    assert (helped.bound, helped.rounds) == (alone.bound, alone.rounds)


def test_workers_solve_blocks_and_a_checkpoint_keeps_the_prices(tmp_path, monkeypatch):
    def blocks_first(now):
        return Step(Action.BLOCKS, 0.1) if now.blocks.can_go_on else next_step(now)

    def stop_after_two_rounds(home):
        if home.native.blocks and home.native.blocks.rounds > 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(driver, "next_step", blocks_first)
    monkeypatch.setattr(driver, "wants_blocks", lambda now: bool(now.tree.history))
    options = Options("hull", threads=1, work_limit=10, jobs=3, checkpoint=tmp_path / "saved")
    answered, solve = [], Lot.__call__
    monkeypatch.setattr(Lot, "__call__", lambda lot: answered.append(lot) or solve(lot))
    monkeypatch.setattr(NodePool, "task_for", lambda pool, worker: None)
    home, _ = replay(parts("budget", 30), "scip", options, 0.0, stop_after_two_rounds)
    first = home.native.blocks
    assert answered and first.rounds > 1
    assert json.loads(options.checkpoint.read_text())["prices"] == first.prices.tolist()

    again = Coordinator(parts("budget", 30), "scip", replace(options, jobs=1))
    again.run(lambda: True)
    native, cold, budget = again.driver.native, lagrangian(parts("budget", 30)), Budget()
    assert native.has_blocks(budget)
    for blocks in native.blocks, cold:
        while not blocks.rounds:
            blocks.raise_bound(budget.step(0.001))
    assert native.blocks.bound > cold.bound


def test_the_bound_holds_after_any_short_turn_and_in_any_unit():
    whole, paused = lagrangian(parts("budget")), lagrangian(parts("budget", scale=2.0**-30))
    whole.raise_bound(Budget(5).step(5))
    bounds, budget = [], Budget(5)
    while paused.can_go_on:
        paused.raise_bound(budget.step(0.003))
        bounds.append(paused.bound * 2.0**30)
    assert len(bounds) > 4 and bounds == sorted(bounds)
    assert bounds[-1] == pytest.approx(whole.bound, rel=1e-3)


def test_an_infeasible_block_ends_the_rounds_with_no_claim():
    m = parts("budget")
    m.rows.add(m.part[2].x[0] * m.part[2].x[1] + m.part[2].x[2] * m.part[2].x[3] >= 9.2)
    blocks = lagrangian(m)
    blocks.raise_bound(Budget(5).step(5))
    assert (blocks.can_go_on, blocks.bound) == (False, -np.inf)


def test_a_solve_closes_the_gap_of_many_parts():
    result = bc.solve(parts("budget", 30), "scip", work_limit=10, threads=1, gap=0.01)
    assert (result.status, result.bound_by) == ("optimal", "bilincut")
    assert any("30 blocks" in note for note in result.report.notes)


def test_block_cuts_carry_the_bound_into_a_convex_solver():
    m = parts("budget", 6)
    result = bc.bound(m, blocks=m.part)
    assert "block" in {cut.kind for cut in result.report.inequalities}
    relaxed = pyo.TransformationFactory("bilincut.relax").create_using(m)
    pyo.SolverFactory("scip_direct").solve(relaxed)
    (objective,) = relaxed.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == pytest.approx(result.bound, rel=1e-3)


def test_named_periods_that_share_products_give_a_true_bound_also_in_a_copy():
    m, hull = periods(3), pyo.TransformationFactory("bilincut.hull")
    assert "3 blocks" in str(bc.report(hull.create_using(m, blocks=m.time)))
    blocks = lagrangian(m, named_blocks(m.time, m))
    blocks.raise_bound(Budget(5).step(5))
    assert 0.9 * (best := by_scip(m, 200)) <= blocks.bound <= best + 1e-5
    assert "blocks" not in str(hull.apply_to(m, blocks=False, work_limit=0.3))


def test_presolve_writes_block_cuts_that_its_start_meets():
    m = stores(20)
    report = pyo.TransformationFactory("bilincut.presolve").apply_to(
        m, solver="scip", threads=1, work_limit=2.5, gap=0.0
    )
    assert "20 blocks" in str(report) and "block" in {cut.kind for cut in report.inequalities}
    assert min(row.slack() for row in m.component_data_objects(pyo.Constraint, True)) > -1e-5


def test_the_example_keeps_its_optimum_under_block_cuts():
    build = runpy.run_path(str(EXAMPLE))["build_model"]
    plain, strengthened = build(3), build(3)
    report = pyo.TransformationFactory("bilincut.hull").apply_to(strengthened)
    for m in plain, strengthened:
        pyo.SolverFactory("scip_direct").solve(m)
    assert strengthened.profit() == pytest.approx(plain.profit(), rel=1e-4)
    assert report.bound >= plain.profit() - 1e-3


@pytest.mark.parametrize(
    ("m", "counts"),
    [(switched_stores(8), range(2, 8)), (parts("cyclic store", 4), [4])],
    ids=["merged", "widened"],
)
def test_larger_blocks_raise_the_bound_and_their_cuts_keep_the_best_point(m, counts, monkeypatch):
    blocks, fine, problem, best = lagrangian(m), lagrangian(m), Problem(m), by_scip(m, 2000)
    point = Factorable(problem).apply(np.array([x.value for x in problem.variables]))
    blocks.offer(point)
    # Branching would raise the bound too.
    monkeypatch.setattr("pyomo_bilincut.decomposition.lagrangian.halves", lambda *_: [])
    blocks.raise_bound(Budget(3).step(3))
    monkeypatch.setattr("pyomo_bilincut.decomposition.lagrangian.merged", lambda *_: None)
    fine.raise_bound(Budget(3).step(3))
    assert fine.bound + 0.1 * (best - fine.bound) < blocks.bound <= best + 1e-5

    cuts, columns = block_cuts(blocks), blocks.program.columns_at(point)
    assert len(cuts) in counts
    assert all(cut.values @ columns[cut.columns] >= cut.rhs - 1e-5 for cut in cuts)


def test_a_quick_search_finds_better_feasible_points_and_proves_nothing():
    blocks, random, gains = lagrangian(parts("budget")), np.random.default_rng(0), 0
    blocks.raise_bound(Budget(1).step(1))
    for block in 3 * blocks.root.blocks:
        own, cost = block.program, random.normal(size=len(block.program.cost))
        answer = block.priced(cost, 1e-6, 1.0, True).solve(Budget())
        assert answer.bound == -np.inf
        for columns in answer.points:
            activity, gains = own.rows.activity(columns), gains + 1
            assert activity == pytest.approx(activity.clip(own.rows.lower, own.rows.upper), abs=0.1)
            assert cost @ columns < block.value
    assert gains


def test_blocks_go_before_a_solver_whose_root_is_slow_until_they_end():
    behind, going = Track(((1.0, 0.5),)), Track(((2.0, 0.4),))
    now = Situation(behind, tree=behind.ended(), points=Track(can_go_on=False), blocks=going)
    now = replace(now, objective=1.0, spent=4.0, has_integers=False)
    assert next_step(now).action is Action.BLOCKS
    assert next_step(replace(now, has_integers=True)).action is Action.PLAIN
    assert next_step(replace(now, blocks=going.ended())).action is Action.PLAIN

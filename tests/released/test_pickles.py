"""Pickles from each released version open, and can be used as they could then."""

import copy
import dataclasses
import io
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

import pyomo_bilincut as bc
from pyomo_bilincut import errors, stored, theory
from tests.released.stored import DATA, RELEASES, pickles, stored_json, unpickled

VALUES = {release: stored_json(release, "values") for release in RELEASES}
FORMS = [(release, name.removeprefix("model_")) for release, name in pickles("model_")]
# By SCIP, on the model without cuts.
OPTIMUM = VALUES[RELEASES[0]]["result_plain"]["objective"]


def holds(new, old):
    """Whether `new` is `old` but for further keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def optimum(model):
    pyo.SolverFactory("scip_direct").solve(model)
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


def transformation(form):
    return pyo.TransformationFactory(f"bilincut.{form.split('_')[0]}")


@pytest.mark.parametrize(("release", "name"), pickles("report_", "result_", "comparison"))
def test_a_report_or_result_keeps_its_values(release, name):
    thing = unpickled(release, name)
    for same in (thing, pickle.loads(pickle.dumps(thing)), dataclasses.replace(thing)):
        assert holds(copy.deepcopy(same).to_dict(), VALUES[release][name])
        assert str(same) == str(thing) and type(same).__name__ in repr(same)
    assert isinstance(thing, bc.Report | bc.Result | bc.Comparison)


@pytest.mark.parametrize(("release", "name"), pickles("report_"))
def test_a_report_prints_its_cuts_and_rows(release, name):
    report = unpickled(release, name)
    cuts = [[cut.kind, list(cut.rows), str(cut)] for cut in report.inequalities]
    assert cuts == VALUES[release][f"cuts_of_{name}"]
    assert f"{report.cuts} cut" in str(report)
    assert all(row.name in str(report) for row in report.rows if not row.used)
    assert all(entry.after != entry.before for entry in report.tightened)


def test_results_print_and_keep_their_traces(release):
    result, comparison = unpickled(release, "result_solve"), unpickled(release, "comparison")
    assert "optimal" in str(result) and result.gap < 1e-4 and str(result.report)
    assert {len(point) for point in result.trace} == {3}
    assert "speedup" in str(comparison) and comparison.contradiction is None
    assert pyo.value(unpickled(release, "solved").cost) == pytest.approx(result.objective)
    assert unpickled(release, "interrupted").results == (result,)


@pytest.mark.parametrize(("release", "form"), FORMS)
def test_a_transformed_model_prints_and_solves(release, form):
    model = unpickled(release, f"model_{form}")
    model.pprint(text := io.StringIO())
    assert "_bilincut" in text.getvalue()
    report = bc.report(model.clone())
    assert holds(report.to_dict(), VALUES[release][f"report_{form}"])
    assert len(model._bilincut.cuts) == report.cuts
    if form.startswith("relax"):
        assert report.initial_bound - 1e-4 <= optimum(model) <= OPTIMUM + 1e-4
    else:
        assert optimum(model) == pytest.approx(OPTIMUM, rel=1e-4)
    assert bc.solve(model, threads=1).objective == pytest.approx(OPTIMUM, rel=2e-4)


@pytest.mark.parametrize(("release", "form"), FORMS)
def test_a_transformed_model_notices_changes(release, form):
    model = pickle.loads(pickle.dumps(unpickled(release, f"model_{form}")))
    assert bc.check(model) == []
    model.need = 8
    assert "need" in " ".join(bc.check(model))
    model.need = 9
    model.x[1].setub(10)
    assert "x[1]" in " ".join(bc.check(model))


@pytest.mark.parametrize(("release", "form"), FORMS)
def test_a_transformation_is_reversed_by_its_stored_report(release, form):
    model = unpickled(release, f"model_{form}")
    transformation(form).apply_to(model, reverse=unpickled(release, f"report_{form}"))
    assert model.component("_bilincut") is None and model.shifts.is_integer()
    assert all(part.active for part in (model.cost, model.demand, model.defined, model.wear))


@pytest.mark.parametrize(("release", "form"), FORMS)
def test_applying_again_replaces_the_stored_cuts(release, form):
    model = unpickled(release, f"model_{form}")
    model.need = 2
    plain = bc.solve(model, solver="scip", cuts=None).objective
    report = pyo.TransformationFactory("bilincut.hull").apply_to(model)
    assert bc.report(model) == report and bc.check(model) == []
    assert optimum(model) == pytest.approx(plain, rel=2e-4) and plain < OPTIMUM - 1


def test_cuts_in_a_disjunct(release):
    model = unpickled(release, "disjunct")
    assert bc.report(model.make).cuts and bc.check(model) == []
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=10)
    assert optimum(model) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("release", "name"), pickles("nonlinear_"))
def test_a_model_with_parts_or_disjuncts_keeps_its_cuts_and_optimum(release, name):
    model, report, plain = unpickled(release, name)
    model = pickle.loads(pickle.dumps(model.clone()))
    model.pprint(io.StringIO())
    assert bc.report(model).to_dict() == report.to_dict() and bc.check(model) == []
    assert all(map(str, report.inequalities)) and f"{report.cuts} cut" in str(report)
    assert bc.solve(model, threads=1).objective == pytest.approx(plain.objective, rel=2e-4)
    if "disjuncts" in name:
        pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=100)
    else:  # Neither can bind, and Pyomo's interface to SCIP lacks their functions.
        model.wear.deactivate()
        model.cycle.deactivate()
    if "relax" in name:
        assert report.initial_bound - 1e-4 <= optimum(model) <= plain.objective + 1e-4
    else:
        assert optimum(model) == pytest.approx(plain.objective, rel=2e-4)


@pytest.mark.parametrize(("release", "name"), pickles("nonlinear_"))
def test_a_model_with_parts_or_disjuncts_is_checked_reversed_and_cut_again(release, name):
    def blocks(model):
        inside = model.component_objects(pyo.Block, descend_into=(pyo.Block, Disjunct))
        return [block for block in inside if block.local_name == "_bilincut"]

    model, report, _ = unpickled(release, name)
    model.need = 1
    assert "need" in " ".join(bc.check(model))
    again = model.clone()
    transformation(name.rpartition("_")[2]).apply_to(model, reverse=report)
    assert blocks(model) == [] and model.cost.active
    pyo.TransformationFactory("bilincut.hull").apply_to(again)
    assert bc.check(again) == [] and blocks(again)


def test_a_model_from_a_file(release):
    model = unpickled(release, "read")
    assert bc.solve(model, threads=1).objective == pytest.approx(
        VALUES[release]["result_solve"]["objective"], rel=2e-4
    )
    assert model.component("y(2)").value == pytest.approx(1, abs=1e-3)


def test_theory_objects(release):
    old = unpickled(release, "theory")
    assert old["partition"] == theory.Partition(cover=[0], at_one=[2])
    for name, new in {
        "cover": theory.cover_inequality([2, 2], 3),
        "strong": theory.strong_cover_inequality([1], 0.25),
        "orthant": theory.orthant_inequality([2, 2], 3),
        "lifted": theory.lifted_cover_inequality([9, 4, -4], 0, old["partition"]),
    }.items():
        point = [0.5] * len(new.terms)
        assert str(old[name]) == str(new)
        assert old[name].value(point, point) == pytest.approx(new.value(point, point))
    best = old["optimum"]
    assert best.value == pytest.approx(best.x[0] + 2 * best.x[1] + sum(best.y))
    assert str(unpickled(release, "lifted").cut.expr) == "1  <=  sqrt(x[1]*x[2]) + 2.0*x[3]"


def test_errors(release):
    file, model, option, solver, condition = unpickled(release, "errors")
    assert isinstance(file, bc.BilincutError) and "line 2" in str(file)
    assert isinstance(model, errors.ModelError) and isinstance(option, errors.OptionError)
    assert isinstance(solver, errors.SolverUnavailableError)
    assert isinstance(condition, bc.BilincutError)


@pytest.mark.parametrize(("release", "name"), pickles("presolved_"))
def test_a_presolved_model_is_solved_checked_and_reversed(release, name):
    model, report, plain = unpickled(release, name)
    model = pickle.loads(pickle.dumps(model.clone()))
    model.pprint(io.StringIO())
    assert bc.report(model).to_dict() == report.to_dict() and bc.check(model) == []
    assert report.objective == pytest.approx(pyo.value(model.cost)) and str(report)
    solved = model.clone()
    if name.endswith("units"):
        pyo.TransformationFactory("gdp.bigm").apply_to(solved, bigM=100)
    assert optimum(solved) == pytest.approx(plain.objective, rel=2e-4)
    model.need = 1
    assert bc.check(model)
    pyo.TransformationFactory("bilincut.presolve").apply_to(model, reverse=report)
    assert model.component("_bilincut") is None and model.cost.active


@pytest.mark.parametrize(("release", "name"), pickles("result_solutions"))
def test_the_solutions_of_a_result_load(release, name):
    model = unpickled(release, "model_hull")
    for solution in unpickled(release, name).solutions:
        solution.load(model)
        assert pyo.value(model.cost) == pytest.approx(solution.objective)


@pytest.mark.parametrize(("release", "name"), pickles("model_hull.", "presolved_sales"))
def test_a_row_that_is_rewritten_before_the_first_check_is_noticed(release, name):
    model = unpickled(release, name)
    model = model[0] if isinstance(model, tuple) else model
    row = next(model.component_objects(pyo.Constraint))
    row.set_value((row.lower, 2 * row.body, row.upper))
    assert row.name in " ".join(bc.check(model))


class _Noting(pickle.Unpickler):
    def find_class(self, module, name):
        self.modules.add(module)
        return super().find_class(module, name)


def test_a_pickle_of_today_names_no_internal_module():
    things = [unpickled(*each) for each in pickles("result_", "comparison", "report_cover")]
    model = unpickled(RELEASES[-1], "nonlinear_disjuncts_cover")[0]
    assert bc.check(model) == []
    reader = _Noting(io.BytesIO(pickle.dumps([*things, model, bc.solve(model, threads=1)])))
    reader.modules = set()
    reader.load()
    assert {name for name in reader.modules if "bilincut" in name} == {"pyomo_bilincut.stored"}


def test_a_pickle_of_a_later_version_asks_for_an_upgrade(monkeypatch):
    result = unpickled(RELEASES[-1], "result_plain")
    with monkeypatch.context() as later:
        later.setattr(stored, "VERSION", stored.VERSION + 1)
        content = pickle.dumps(result)
    with pytest.raises(bc.BilincutError, match="Upgrade"):
        pickle.loads(content)


def test_old_pickles_need_none_of_the_classes_that_they_name():
    program = """
import importlib, pickle
import pyomo_bilincut as bc
from pyomo_bilincut import stored
from tests.released.stored import pickles, unpickled
bc.check, bc.Report
for path, names in stored._RELEASED.items():
    for name in set(names.split()) - set(stored.HOMES):
        vars(importlib.import_module(f"pyomo_bilincut.{path}")).pop(name, None)
for each in pickles("model_cover_c", "nonlinear_parts_relax", "presolved_u"):
    model = unpickled(*each)
    model = pickle.loads(pickle.dumps((model[0] if isinstance(model, tuple) else model).clone()))
    assert bc.check(model) == [] and all(map(str, bc.report(model).inequalities))
    model.need = 1
    assert "need" in bc.check(model)[0]
"""
    subprocess.run([sys.executable, "-c", program], cwd=DATA.parents[2], check=True)

"""Pickles from the released version open, and can be used as they could then."""

import copy
import dataclasses
import io
import pickle

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut import errors, theory
from tests.released.stored import pickles, stored_json, unpickled

VALUES = stored_json("values")
FORMS = [name.removeprefix("model_") for name in pickles("model_")]
# By SCIP, on the model without cuts.
OPTIMUM = VALUES["result_plain"]["objective"]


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


@pytest.mark.parametrize("name", [*pickles("report_"), *pickles("result_"), "comparison"])
def test_a_report_or_result_keeps_its_values(name):
    thing = unpickled(name)
    for same in (thing, pickle.loads(pickle.dumps(thing)), dataclasses.replace(thing)):
        assert holds(copy.deepcopy(same).to_dict(), VALUES[name])
        assert str(same) == str(thing) and type(same).__name__ in repr(same)
    assert isinstance(thing, bc.Report | bc.Result | bc.Comparison)


@pytest.mark.parametrize("name", pickles("report_"))
def test_a_report_prints_its_cuts_and_rows(name):
    report = unpickled(name)
    cuts = [[cut.kind, list(cut.rows), str(cut)] for cut in report.inequalities]
    assert cuts == VALUES[f"cuts_of_{name}"]
    assert f"{report.cuts} cut" in str(report) and "wear" in str(report)
    assert all(entry.after != entry.before for entry in report.tightened)


def test_results_print_and_keep_their_traces():
    result, comparison = unpickled("result_solve"), unpickled("comparison")
    assert "optimal" in str(result) and result.gap < 1e-4 and str(result.report)
    assert {len(point) for point in result.trace} == {3}
    assert "speedup" in str(comparison) and comparison.contradiction is None
    assert pyo.value(unpickled("solved").cost) == pytest.approx(result.objective)
    assert unpickled("interrupted").results == (result,)


@pytest.mark.parametrize("form", FORMS)
def test_a_transformed_model_prints_and_solves(form):
    model = unpickled(f"model_{form}")
    model.pprint(text := io.StringIO())
    assert "_bilincut" in text.getvalue()
    report = bc.report(model.clone())
    assert holds(report.to_dict(), VALUES[f"report_{form}"])
    assert len(model._bilincut.cuts) == report.cuts
    if form.startswith("relax"):
        assert report.initial_bound - 1e-4 <= optimum(model) <= OPTIMUM + 1e-4
    else:
        assert optimum(model) == pytest.approx(OPTIMUM, rel=1e-4)
    assert bc.solve(model, threads=1).objective == pytest.approx(OPTIMUM, rel=2e-4)


@pytest.mark.parametrize("form", FORMS)
def test_a_transformed_model_notices_changes(form):
    model = pickle.loads(pickle.dumps(unpickled(f"model_{form}")))
    assert bc.check(model) == []
    model.need = 8
    assert "need" in " ".join(bc.check(model))
    model.need = 9
    model.x[1].setub(10)
    assert "x[1]" in " ".join(bc.check(model))


@pytest.mark.parametrize("form", FORMS)
def test_a_transformation_is_reversed_by_its_stored_report(form):
    model = unpickled(f"model_{form}")
    transformation(form).apply_to(model, reverse=unpickled(f"report_{form}"))
    assert model.component("_bilincut") is None and model.shifts.is_integer()
    assert all(part.active for part in (model.cost, model.demand, model.defined, model.wear))


@pytest.mark.parametrize("form", FORMS)
def test_applying_again_replaces_the_stored_cuts(form):
    model = unpickled(f"model_{form}")
    model.need = 2
    plain = bc.solve(model, solver="scip", cuts=None).objective
    report = pyo.TransformationFactory("bilincut.hull").apply_to(model)
    assert bc.report(model) == report and bc.check(model) == []
    assert optimum(model) == pytest.approx(plain, rel=2e-4) and plain < OPTIMUM - 1


def test_cuts_in_a_disjunct():
    model = unpickled("disjunct")
    assert bc.report(model.make).cuts and bc.check(model) == []
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=10)
    assert optimum(model) == pytest.approx(1, abs=1e-4)


def test_a_model_from_a_file():
    model = unpickled("read")
    assert bc.solve(model, threads=1).objective == pytest.approx(
        VALUES["result_solve"]["objective"], rel=2e-4
    )
    assert model.component("y(2)").value == pytest.approx(1, abs=1e-3)


def test_theory_objects():
    old = unpickled("theory")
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
    assert str(unpickled("lifted").cut.expr) == "1  <=  sqrt(x[1]*x[2]) + 2.0*x[3]"


def test_errors():
    file, model, option, solver, condition = unpickled("errors")
    assert isinstance(file, bc.BilincutError) and "line 2" in str(file)
    assert isinstance(model, errors.ModelError) and isinstance(option, errors.OptionError)
    assert isinstance(solver, errors.SolverUnavailableError)
    assert isinstance(condition, bc.BilincutError)

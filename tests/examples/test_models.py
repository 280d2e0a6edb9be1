import re
import runpy
from pathlib import Path

import pytest

import pyomo_bilincut as bc
from tests.modeling.helpers import apply, optimum

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.mark.parametrize(
    ("name", "label"), [("covering", "Least cost"), ("pooling", "Most profit")]
)
def test_an_example_prints_the_optimum_that_a_solver_finds_alone(name, label, capsys):
    script = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    shown = float(re.search(rf"{label}: (\S+)", capsys.readouterr().out)[1])
    exact = optimum(script["build_model"](), "gurobi_direct")
    assert shown == pytest.approx(exact, rel=1e-3)

    report = apply("hull", script["build_model"]())
    assert abs(report.bound - exact) < 0.9 * abs(report.initial_bound - exact)


def test_the_battery_trades_at_prices_that_clear_the_market():
    script = runpy.run_path(str(EXAMPLES / "battery_market.py"))
    m = script["build_model"]()
    assert bc.solve(m, threads=1).status == "optimal" and m.profit() > 0
    for (hour, plant), output in m.output.items():
        offer, size = script["PLANTS"][plant]
        assert (m.price[hour].value - offer) * (size - output.value) < 0.01
        assert (offer - m.price[hour].value) * output.value < 0.01


def test_the_blend_gets_cuts_in_its_quotients_and_prints_a_feasible_optimum(capsys):
    script = runpy.run_path(str(EXAMPLES / "blending.py"), run_name="__main__")
    shown = float(re.search(r"Most profit: (\S+)", capsys.readouterr().out)[1])
    # SCIP alone finds this point, and Gurobi alone proves it.
    assert shown == pytest.approx(1480.29, rel=2e-4)
    report = apply("hull", script["build_model"]())
    assert report.cuts and all(row.used for row in report.rows)
    assert 0 <= report.bound - shown < 0.2 * (report.initial_bound - shown)


def test_the_treatment_network_gets_cuts_and_its_units_are_chosen(capsys):
    script = runpy.run_path(str(EXAMPLES / "water_treatment.py"), run_name="__main__")
    printed = capsys.readouterr().out
    shown = float(re.search(r"Least cost: (\S+)", printed)[1])
    # Gurobi alone proves this, after gdp.bigm.
    assert shown == pytest.approx(223.357, rel=2e-4)
    assert "skimmer:" in printed and "settler:" in printed
    report = bc.bound(script["build_model"]()).report
    assert report.cuts and 1.5 * report.initial_bound < report.bound <= shown


def test_the_power_flow_is_solved_and_a_larger_one_is_bounded_by_one_cut(capsys):
    script = runpy.run_path(str(EXAMPLES / "power_flow.py"))
    script["main"](6)
    shown = float(re.search(r"Least cost: (\S+)", capsys.readouterr().out)[1])
    assert apply("hull", script["build_model"](6), max_rounds=1).bound == pytest.approx(
        shown, rel=2e-3
    )
    report = apply("hull", script["build_model"](50))
    assert [cut.kind for cut in report.inequalities] == ["semidefinite"]
    # Serving the demand at the least price, with no loss, costs over 18,000.
    assert report.initial_bound < 1 and report.bound > 30_000


LOSSLESS_CASE = """function mpc = two_buses
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 1 50 10 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 100 -100 1 100 1 200 0;
];
mpc.gencost = [
    2 0 0 3 0.1 20 0;
];
mpc.branch = [
    1 2 0 0.1 0 100 100 100 0 0 1 -30 30;
];
"""


def test_with_no_losses_each_bus_of_a_matpower_case_pays_the_marginal_cost(tmp_path, capsys):
    pytest.importorskip("matpowercaseframes")
    (path := tmp_path / "two_buses.m").write_text(LOSSLESS_CASE)
    runpy.run_path(str(EXAMPLES / "power_flow.py"))["show_prices"](str(path))
    assert re.findall(r"(\S+) per MWh", capsys.readouterr().out) == ["30.00", "30.00"]

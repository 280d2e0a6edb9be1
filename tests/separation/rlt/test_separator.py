import pyomo.environ as pyo
import pytest

from pyomo_bilincut.modeling.intake.extraction import extract
from pyomo_bilincut.separation import members
from pyomo_bilincut.separation.rlt.separator import RltSeparator
from pyomo_bilincut.separation.rlt.switches import switches
from tests.modeling.helpers import apply


def switched_outlet(most_flow_when_off=0.0):
    """An open outlet needs `c <= 0.4`, so the load that leaves is at most 0.4 of the flow."""
    m = pyo.ConcreteModel()
    m.flow, m.c, m.open = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Binary)
    m.valve = pyo.Constraint(expr=m.flow <= 2 * m.open + most_flow_when_off)
    m.quality = pyo.Constraint(expr=m.c <= 0.4 + 0.6 * (1 - m.open))
    m.cost = pyo.Objective(expr=0.4 * m.flow - m.flow * m.c)
    return m


def test_a_switched_product_gets_its_limit(monkeypatch):
    monkeypatch.setattr(members, "SEPARATORS", [RltSeparator()])
    report = apply("hull", switched_outlet(), tighten_bounds=False)
    assert report.initial_bound < -0.3 and report.bound == pytest.approx(0, abs=1e-9)
    assert [(cut.kind, cut.rows) for cut in report.inequalities] == [("rlt", ("quality", "valve"))]


def test_a_valve_that_leaks_is_no_switch():
    programs = (
        extract(switched_outlet(leak), fixed_are_constants=True).program for leak in (0, 1e-3)
    )
    found = [list(switches(program, program.products).values()) for program in programs]
    assert found == [[(0.0, 1.0, 0)], []]

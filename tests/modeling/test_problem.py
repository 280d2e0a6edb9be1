"""Whatever can change the feasible set is honoured, or refused with a remedy that works."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.contrib.cp import IntervalVar
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.component import Component
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.expr import MaxExpression, NPV_MinExpression, ProductExpression
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

import pyomo_bilincut as bc
from pyomo_bilincut.errors import ModelError
from tests.modeling.helpers import apply


def covering():
    """The optimum is 4. Most parts below force x >= 3, which makes it 13/3."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 4))
    m.y = pyo.Var(bounds=(0, 4))
    m.need = pyo.Constraint(expr=m.x * m.y >= 4)
    m.cost = pyo.Objective(expr=m.x + m.y)
    return m


def optimum(m, solver="scip"):
    result = bc.solve(m, solver, threads=1, time_limit=20)
    assert result.status == "optimal", result
    return pytest.approx(result.objective, rel=3e-4)


def activity(m):
    return [(part.name, part.active) for part in m.component_objects(descend_into=True)]


def transform(*names, **options):
    def remedy(m):
        for name in names:
            pyo.TransformationFactory(name).apply_to(m, **options)

    return remedy


@declare_custom_block("Unit", new_ctype=True)
class UnitData(BlockData):
    pass


@declare_custom_block("PlainUnit")
class PlainUnitData(BlockData):
    pass


class Rule(Component):
    def __init__(self):
        super().__init__(ctype=Rule)
        self._constructed = True

    def _pprint(self):
        return [], [], None, None


class Halved(ProductExpression):
    def _apply_operation(self, values):
        return values[0] * values[1] / 2


class Pipe(ExternalGreyBoxModel):
    def input_names(self):
        return ["in"]

    def output_names(self):
        return ["out"]


def complementarity(m):
    m.z = pyo.Var(bounds=(1, 2))
    m.odd = Complementarity(expr=complements(m.x <= 3, m.z >= 0))


def upper_complementarity(m):
    """After mpec.nl, its row taken as it is written would cut off the optimum."""
    m.z = pyo.Var(bounds=(0, 1))
    m.odd = Complementarity(expr=complements(m.x >= 1, m.z <= 1))
    transform("mpec.nl")(m)


def forgotten_complementarity(m):
    complementarity(m)
    m.both = Complementarity([1, 2], rule=lambda m, i: complements(m.x <= 3, m.z >= 0))
    m.del_component("odd")
    m.both[2].deactivate()
    transform("mpec.simple_nonlinear")(m)
    m.both[2].activate()


def logic(m):
    m.truth = pyo.BooleanVar()
    m.z = pyo.Var(domain=pyo.Binary)
    m.truth.associate_binary_var(m.z)
    m.link = pyo.Constraint(expr=m.x >= 3 * m.z)
    m.odd = pyo.LogicalConstraint(expr=m.truth)


def arc(m):
    m.z = pyo.Var(bounds=(3, 4))
    m.outlet, m.inlet = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.z})
    m.odd = Arc(source=m.outlet, destination=m.inlet)


def derivative(m):
    m.time = ContinuousSet(bounds=(0, 3))
    m.level = pyo.Var(m.time, bounds=(0, 9))
    m.odd = DerivativeVar(m.level, wrt=m.time)
    m.fill = pyo.Constraint(m.time, rule=lambda m, t: m.odd[t] == 1)
    m.start = pyo.Constraint(expr=m.level[0] == 0)
    m.end = pyo.Constraint(expr=m.x >= m.level[3])


def integral(m):
    """Over the two ends alone, the area under the tent would be 0."""
    m.time = ContinuousSet(bounds=(0, 2))
    m.odd = Integral(m.time, wrt=m.time, rule=lambda m, t: (1 - abs(t - 1)) * m.x)
    m.area = pyo.Constraint(expr=m.odd >= 3)


def piecewise_function(m):
    m.curve = PiecewiseLinearFunction(tabular_data={0: 0, 1: 3, 4: 6})
    m.odd = pyo.Constraint(expr=m.curve(m.x) >= 5)


def custom_block(m):
    m.odd = Unit()  # noqa: F821
    m.odd.row = pyo.Constraint(expr=m.x >= 3)


def sos_suffix(m):
    m.z = pyo.Var(bounds=(0, 4))
    m.either = pyo.Constraint(expr=m.x + m.z >= 3)
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.y] = m.sosno[m.z] = 1


def declare_sos(m):
    m.one = pyo.SOSConstraint(rule=lambda m: [m.y, m.z], sos=1)
    m.del_component("sosno")


def grey_box(m):
    m.odd = ExternalGreyBoxBlock()
    m.odd.set_external_model(Pipe())


def write_out(m):
    m.written = pyo.Constraint(expr=m.x >= 3)
    m.odd.deactivate()


def adding(component):
    return lambda m: m.add_component("odd", component(m))


def both(first, second):
    return lambda m: (first(m), second(m))


def external(m):
    m.double = pyo.ExternalFunction(lambda x: 2 * x)
    m.odd = pyo.Constraint(expr=m.double(m.x) >= 6)


def matrix(m):
    m.odd = MatrixConstraint([1.0, 1.0], [0, 1], [0, 1, 2], [3, None], [None, 4], [m.x, m.y])


def replace_by_row(m):
    m.del_component("odd")
    m.written = pyo.Constraint(expr=m.x >= 3)


# How to add the part, what the refusal says, and how to follow it.
REFUSED = {
    "mpec.nl": (both(complementarity, transform("mpec.nl")), "odd.*Leave out mpec.nl", None),
    "mpec.nl at an upper bound": (upper_complementarity, "odd.*Leave out mpec.nl", None),
    "mpec.standard_form": (
        both(complementarity, transform("mpec.standard_form")),
        "odd.*Leave out.*standard_form",
        None,
    ),
    "mpec passed over": (forgotten_complementarity, r"both\[2\].*Complementarity", None),
    "logic": (logic, "odd.*logical_to_linear.*sympy", transform("core.logical_to_linear")),
    "network": (arc, "odd.*network.expand_arcs", transform("network.expand_arcs")),
    "differences": (derivative, "odd.*finite_difference", transform("dae.finite_difference")),
    "collocation": (derivative, "odd.*dae.collocation", transform("dae.collocation", nfe=2)),
    "integral": (integral, "odd.*finite_difference", transform("dae.finite_difference", nfe=2)),
    "piecewise": (
        piecewise_function,
        "odd.*contrib.piecewise.convex_combination",
        transform("contrib.piecewise.convex_combination"),
    ),
    "custom block": (
        custom_block,
        "odd.*Unit.*reclassify_component_type",
        lambda m: m.reclassify_component_type("odd", pyo.Block),
    ),
    "custom component": (adding(lambda m: Rule()), "odd.*Rule.*remove it", replace_by_row),
    "custom expression": (
        adding(lambda m: pyo.Constraint(expr=Halved((m.x, m.x)) >= 4.5)),
        "odd.*Halved.*remove it",
        replace_by_row,
    ),
    "interval": (
        adding(lambda m: IntervalVar(start=(0, 4), end=(0, 4), length=3)),
        "odd.*IntervalVar.*delete it",
        replace_by_row,
    ),
    "sos suffix": (sos_suffix, "sosno.*SOSConstraint", declare_sos),
    "matrix": (matrix, "odd.*MatrixConstraint.*delete it", replace_by_row),
    "grey box": (grey_box, "odd.*Write its equations", write_out),
    "external function": (external, "odd.*Rewrite", replace_by_row),
    "Expr_if": (
        adding(lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x >= 3, 1, 0) >= 1)),
        "odd.*Expr_if.*Rewrite",
        replace_by_row,
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_part_is_refused_by_name_and_its_remedy_works(name):
    add, refusal, remedy = REFUSED[name]
    m = covering()
    add(m)
    for call in bc.solve, bc.compare:
        with pytest.raises(ModelError, match=refusal):
            call(m, "scip")
    if remedy is not None:
        remedy(m)
        assert optimum(m) == 13 / 3


@pytest.mark.parametrize("name", [name for name in REFUSED if name != "matrix"])
def test_the_transformations_and_the_bound_skip_it_and_say_so(name):
    add, refusal, _ = REFUSED[name]
    part = refusal.split(".")[0].replace("\\", "")
    m = covering()
    add(m)
    before = activity(m)
    result = bc.bound(m)
    assert 3.9 <= result.bound <= (4 if "upper" in name else 13 / 3) + 1e-6
    assert any(dropped.startswith(part) for dropped in result.report.dropped)
    for transformation in "hull", "relax":
        report = apply(transformation, m)
        assert part in str(report)
        assert bc.check(m) == []
        apply(transformation, m, reverse=report)
    assert activity(m) == before


def test_cuts_made_before_discretising_stay_valid():
    m = covering()
    integral(m)
    assert apply("hull", m).bound <= 4
    transform("dae.finite_difference", nfe=2)(m)
    pyo.SolverFactory("gurobi_direct").solve(m, options={"Threads": 1})
    assert m.cost() == pytest.approx(13 / 3, rel=1e-4)


def test_a_matrix_is_not_lost_in_a_clone():
    m = covering()
    matrix(m)
    for call in pyo.TransformationFactory("bilincut.hull").create_using, bc.bound:
        with pytest.raises(ModelError, match=r"'odd'.*ordinary Constraint"):
            call(m)
    assert "odd[0] (MatrixConstraint)" in str(apply("hull", m))


def test_a_row_of_mpec_nl_is_not_read_as_written():
    m = covering()
    upper_complementarity(m)
    assert apply("hull", m).bound == pytest.approx(4, abs=0.05)


def core_piecewise(representation):
    def add(m):
        m.z = pyo.Var(bounds=(5, 6))
        options = {"pw_pts": [0, 1, 4], "f_rule": [0, 3, 6], "pw_repn": representation}
        m.curve = pyo.Piecewise(m.z, m.x, pw_constr_type="EQ", **options)

    return add


def units(m):
    metre = pyo.units.m
    m.length = pyo.Var(units=pyo.units.km)
    m.least = pyo.Constraint(expr=pyo.units.convert(m.length, metre) >= 3000 * metre)
    m.link = pyo.Constraint(expr=pyo.exp(m.x) >= pyo.exp(m.length / pyo.units.km))


def plain_custom_block(m):
    m.unit = PlainUnit()  # noqa: F821
    m.unit.row = pyo.Constraint(expr=m.x >= 3)


def harmless(m):
    m.row = pyo.Constraint(expr=m.x >= 3)
    m.off = pyo.Block()
    m.off.rule = Rule()
    m.off.row = pyo.Constraint(expr=m.x <= 1)
    m.off.deactivate()
    m.mixed = pyo.Reference([m.x, m.row])
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.priority[m.x] = 1
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.action = pyo.BuildAction(rule=lambda m: None)
    m.steps = pyo.RangeSet(3)


HONOURED = {name: core_piecewise(name) for name in ("SOS2", "INC", "CC", "DLOG")} | {
    "units": units,
    "plain custom block": plain_custom_block,
    "harmless": harmless,
    "range with one variable side": adding(
        lambda m: pyo.Constraint(expr=pyo.inequality(6 - m.x, m.x, math.inf))
    ),
}


@pytest.mark.parametrize("name", HONOURED)
def test_a_part_is_honoured(name):
    m = covering()
    HONOURED[name](m)
    assert optimum(m, "scip") == 13 / 3
    assert optimum(m, "gurobi") == 13 / 3
    assert 3.9 <= apply("hull", m).bound <= 13 / 3
    assert bc.check(m) == []


# Each is 3 where `zero` is 0.
CONSTANTS = {
    "strict": lambda m: pyo.Expr_if(m.zero < 0, 9 * m.y, 3),
    "strict range": lambda m: pyo.Expr_if(pyo.inequality(0, m.zero, 1, strict=True), m.y, 3),
    "guard": lambda m: pyo.Expr_if(m.zero == 0, 3, 1 / m.zero),
    "guarded variable": lambda m: pyo.Expr_if(m.zero >= 0, 3, pyo.floor(m.y) / m.zero),
    "max": lambda m: MaxExpression((m.zero, 3)),
    "min": lambda m: NPV_MinExpression((m.zero.value + 4, 3)),
    "floor": lambda m: pyo.floor(m.zero + 3.5),
    "external": lambda m: m.plus(m.zero, 3),
    "piecewise": lambda m: m.curve(m.zero + 1),
}


@pytest.mark.parametrize("name", CONSTANTS)
@pytest.mark.parametrize("kind", ["Param", "Var"])
def test_a_part_with_only_params_and_fixed_variables_is_a_number(name, kind):
    m = covering()
    m.zero = pyo.Param(initialize=0, mutable=True) if kind == "Param" else pyo.Var(initialize=0)
    if kind == "Var":
        m.zero.fix()
    m.plus = pyo.ExternalFunction(lambda a, b: a + b)
    m.curve = PiecewiseLinearFunction(tabular_data={0: 0, 1: 3, 4: 6})
    three = CONSTANTS[name](m)
    m.row = pyo.Constraint(expr=m.x >= three)
    assert optimum(m) == 13 / 3
    assert optimum(m, "gurobi_direct") == 13 / 3
    assert bc.bound(m).bound == pytest.approx(13 / 3, rel=0.01)
    m.row.set_value(pyo.exp(m.x - three) >= 1)
    m.cost.expr += pyo.sqrt(three + 1 + m.x - m.x) - 2
    assert optimum(m) == 13 / 3


def test_a_changed_condition_is_listed_by_check():
    m = covering()
    m.mode = pyo.Param(initialize=1, mutable=True)
    m.row = pyo.Constraint(expr=pyo.Expr_if(m.mode > 0, m.x, m.y) >= 3)
    apply("hull", m)
    m = pickle.loads(pickle.dumps(m))
    m.mode = 0
    (change,) = bc.check(m)
    assert "'mode' went from 1 to 0" in change


@pytest.mark.parametrize("number", [None, math.nan, 0, -1])
def test_a_bad_constant_in_a_nonlinear_row_is_named(number):
    m = covering()
    m.p = pyo.Var(initialize=number)
    m.p.fix()
    m.odd = pyo.Constraint(expr=pyo.exp(m.x / m.p + m.p**0.5) >= 1)
    with pytest.raises(ModelError, match="'odd'"):
        bc.solve(m, "scip")


def test_binary_variables_are_the_remedy_for_a_set_of_level_3():
    m = covering()
    m.z = pyo.Var(range(4), bounds=(0, 1))
    m.ends = pyo.Constraint(expr=m.x >= 4 - m.z[0] - m.z[3])
    m.odd = pyo.SOSConstraint(var=m.z, sos=3)
    with pytest.raises(ModelError, match=r"'odd'.*binary"):
        bc.solve(m)
    m.odd.deactivate()
    m.late = pyo.Var(domain=pyo.Binary)
    m.first = pyo.Constraint(expr=m.z[0] <= 1 - m.late)
    m.last = pyo.Constraint(expr=m.z[3] <= m.late)
    assert optimum(m) == 13 / 3


def test_a_deactivated_block_is_refused_until_it_is_activated():
    m = pyo.ConcreteModel()
    m.part = pyo.Block()
    m.part.transfer_attributes_from(covering())
    m.part.deactivate()
    for call in bc.solve, bc.compare, bc.bound:
        with pytest.raises(ModelError, match=r"'part' is deactivated.*Activate"):
            call(m.part)
    assert "'part' is deactivated" in str(apply("hull", m.part))
    m.part.activate()
    assert optimum(m.part) == 4


def test_a_block_that_means_more_than_its_rows_is_refused_as_the_model():
    m = covering()
    grey_box(m)
    with pytest.raises(ModelError, match="'odd'"):
        bc.solve(m.odd)


def test_binary_variables_are_the_remedy_for_a_domain_with_gaps():
    m = covering()
    m.x.domain = pyo.Set(initialize=[0, 1, 3])
    with pytest.raises(ModelError, match=r"'x'.*binary"):
        bc.solve(m)
    m.x.domain = pyo.Reals
    m.pick = pyo.Var([0, 1, 3], domain=pyo.Binary)
    m.one = pyo.Constraint(expr=sum(m.pick.values()) == 1)
    m.level = pyo.Constraint(expr=m.x == sum(level * m.pick[level] for level in m.pick))
    assert optimum(m) == 13 / 3

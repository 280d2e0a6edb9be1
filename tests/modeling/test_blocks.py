"""`report`, `check` and `reverse=`. With no rounds there are no cuts, and no need for them."""

import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_bilincut as bc
from pyomo_bilincut.modeling import application, blocks
from tests.modeling.helpers import apply, printed
from tests.models import one_product

NAMES = ["cover", "hull", "relax"]
COPIES = {
    "itself": lambda m: m,
    "clone": lambda m: m.clone(),
    "pickle": lambda m: pickle.loads(pickle.dumps(m)),
}


def varied():
    m = one_product()
    m.price = pyo.Param(initialize=2, mutable=True)
    m.need = pyo.Param(initialize=0.5, mutable=True)
    m.cap = pyo.Param(initialize=4, mutable=True)
    m.weight = pyo.Param(initialize=1, mutable=True)
    m.n = pyo.Var(domain=pyo.PositiveIntegers, bounds=(None, m.cap))
    m.z = pyo.Var(bounds=(0, 3))
    m.z.fix(1)
    m.more = pyo.ConstraintList()
    m.more.add(m.price * m.n * m.x + m.z >= m.need + 1)
    m.more.add(m.x + m.y <= 1.8)
    m.curved = pyo.Constraint(expr=pyo.exp(m.x) <= 3)
    m.case = Disjunct([0, 1])
    m.case[0].row = pyo.Constraint(expr=m.x >= 0.6)
    m.either = Disjunction(expr=[m.case[0], m.case[1]])
    m.cost.set_value(m.x + m.y + m.weight * m.n * m.y + m.case[0].binary_indicator_var)
    return m


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("copy", COPIES)
def test_a_copy_can_be_checked_reapplied_and_reversed(name, copy):
    original = varied()
    before = printed(original)
    first = apply(name, original, max_rounds=0)
    after = printed(original)
    m = COPIES[copy](original)
    assert bc.report(m).to_dict() == first.to_dict()
    assert bc.check(m) == []
    assert printed(m) == after
    apply(name, m, reverse=first)
    assert printed(m) == before

    apply("relax", m, max_rounds=0)
    second = apply(name, m, max_rounds=0)
    assert printed(m) == after
    apply(name, m, reverse=second)
    assert printed(m) == before
    assert m is original or printed(original) == after


def test_only_the_current_report_reverses():
    m = one_product()
    stale = apply("cover", m, max_rounds=0)
    apply("cover", m, max_rounds=0)
    for wrong in stale, apply("cover", one_product(), max_rounds=0), "yes":
        with pytest.raises(bc.BilincutError, match="reverse"):
            apply("cover", m, reverse=wrong)
    apply("cover", m, reverse=bc.report(m))
    assert bc.check(m) == []
    with pytest.raises(bc.BilincutError, match="no report"):
        bc.report(m)


def test_applying_to_the_model_replaces_the_cuts_of_its_blocks():
    m = pyo.ConcreteModel()
    m.part = one_product()
    before = printed(m)
    apply("relax", m.part, max_rounds=0)
    apply("hull", m, reverse=apply("hull", m, max_rounds=0))
    assert printed(m) == before


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.price.set_value(3), ["more[1]", "'price' went from 2 to 3"]),
        (lambda m: m.need.set_value(0.1), ["side", "more[1]", "'need'"]),
        (lambda m: m.cap.set_value(9), ["'n'", "'cap'"]),
        (lambda m: m.x.setlb(None), ["'x'", "-inf"]),
        (lambda m: setattr(m.n, "domain", pyo.PositiveReals), ["'n'"]),
        (lambda m: m.z.fix(7, skip_validation=True), ["'z'"]),
        (lambda m: m.row.set_value(m.x * m.x >= 0.25), ["terms", "'row'"]),
        (lambda m: m.row.set_value(pyo.sin(m.x) >= 0.25), ["terms", "'row'"]),
        (lambda m: m.more[2].deactivate(), ["more[2]", "deactivated"]),
        (lambda m: m.more.__delitem__(1), ["more[1]", "removed"]),
        (lambda m: m.del_component(m.row), ["'row'", "removed"]),
        (lambda m: m.price.set_value(float("nan")), ["more[1]", "NaN"]),
    ],
)
def test_check_names_what_changed(name, change, words):
    m = varied()
    apply(name, m, max_rounds=0)
    change(m)
    changed = printed(m)
    for copy in m, m.clone():
        text = "\n".join(bc.check(copy))
        assert all(word in text for word in words), text
    assert printed(m) == changed


@pytest.mark.parametrize("assume", [False, True])
def test_check_passes_changes_that_keep_cuts_valid(assume):
    m = varied()
    apply("hull", m, max_rounds=0, assume_fixed_vars_permanent=assume)
    m.x.setub(0.9)
    m.y.fix(0.7)
    m.extra = pyo.Constraint(expr=m.x * m.y <= 0.8)
    m.weight = 5
    assert bc.check(m) == []


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda z: z.unfix(), "'z' is no longer fixed"), (lambda z: z.fix(2), "'z' went from 1 to 2")],
)
@pytest.mark.parametrize("assume", [False, True])
def test_fixed_variables_matter_only_if_assumed_permanent(change, words, assume):
    m = varied()
    apply("hull", m, max_rounds=0, assume_fixed_vars_permanent=assume)
    change(m.z)
    assert [words in line for line in bc.check(m)] == [True] * assume


def test_check_watches_an_objective_that_was_copied():
    m = varied()
    apply("relax", m, max_rounds=0)
    m.weight = 5
    assert "'weight'" in bc.check(m)[0]
    m.weight = 1
    m.cost.sense = pyo.maximize
    assert "'cost'" in bc.check(m)[0]


@pytest.mark.parametrize("failure", [KeyboardInterrupt, RuntimeError])
@pytest.mark.parametrize(
    ("module", "step"),
    [
        (application, "extract"),
        (application, "strengthen"),
        (blocks, "discard"),
        (blocks, "install"),
    ],
)
def test_a_failure_after_any_step_leaves_the_model_as_it_was(monkeypatch, failure, module, step):
    m = varied()
    earlier = apply("relax", m, max_rounds=0, relax_integers=False)
    before = printed(m)
    real = getattr(module, step)

    def then_fail(*arguments, **options):
        real(*arguments, **options)
        raise failure

    monkeypatch.setattr(module, step, then_fail)
    with pytest.raises(failure):
        apply("relax", m, max_rounds=0)
    assert printed(m) == before
    assert bc.report(m) is earlier


@pytest.mark.parametrize("name", [*NAMES, "presolve"])
def test_a_row_that_holds_only_through_a_reference_goes_with_that(name):
    m = one_product()
    m.shelf = pyo.Block()
    m.shelf.row = pyo.Constraint(expr=m.x * m.y >= 0.5)
    m.shelf.deactivate()
    m.shown = pyo.Reference(m.shelf.row)
    apply(name, m, max_rounds=0)
    assert bc.check(m) == []
    m.del_component(m.shown)
    assert bc.check(m) == ["The Reference 'shown' was removed or deactivated."]

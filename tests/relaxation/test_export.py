import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget, Work
from pyomo_bilincut.core.cuts import Origin
from pyomo_bilincut.core.definitions import Definitions
from pyomo_bilincut.relaxation import export
from pyomo_bilincut.relaxation.export import safe_cuts
from pyomo_bilincut.relaxation.relaxation import Relaxation
from tests.core.exact import rows_of
from tests.models import separable
from tests.programs import make_program


def exported(lower, upper, cut=(1, 1, 0), side=1):
    """A cut over the unit columns of x, y and x*y."""
    program = make_program(lower, upper, [(0, 1)], [[0, 0, 1]], [0], [np.inf])
    relaxation = Relaxation(program, Box.of(program))
    relaxation.add_cuts(rows_of([cut], [side]), [Origin("hull", (0,))])
    return safe_cuts(relaxation, np.array([True]), Definitions.of(program), Budget())[0]


def test_a_cut_is_in_the_models_units_with_room_for_a_solvers_rounding():
    (cut,) = exported([1, 0], [3, 4])
    assert cut.values / cut.values[1] == pytest.approx([2, 1])
    assert 1e-9 < 6 - cut.rhs / cut.values[1] < 1e-7


def test_an_entry_of_no_effect_moves_to_the_side():
    (cut,) = exported([0, 0], [1, 1], cut=(1, 5e-7, 0), side=0.5)
    assert cut.columns.tolist() == [0] and 0.5 - 6e-7 < cut.rhs / cut.values[0] < 0.5 - 5e-7


def test_a_cut_with_entries_too_far_apart_is_refused():
    assert exported([0, 0], [1e-3, 1e3]) and not exported([0, 0], [1e-3, 1e9])


def test_a_cut_that_rounding_would_spoil_is_refused():
    assert exported([1, 1], [1.01, 1.01], cut=(0, 0, 1), side=0.5)
    assert not exported([1, 1], [1.00001, 1.00001], cut=(0, 0, 1), side=0.5)


def test_with_no_time_for_cones_their_tangents_are_written(monkeypatch):
    def written():
        m = separable(8, 4, 0)
        report = pyo.TransformationFactory("bilincut.cover").apply_to(m, time_limit=100)
        return report.bound, report.cuts, m.nvariables()

    bound, _, with_cones = written()
    monkeypatch.setattr(export, "CONES", Work("cones", 1e6))
    same_bound, cuts, without = written()
    assert same_bound == bound and cuts and without == separable(8, 4, 0).nvariables() < with_cones

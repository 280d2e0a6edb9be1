"""What SCIP keeps and what it gives away, judged by a SCIP that gives nothing."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyscipopt import SCIP_RESULT

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.engines.scip_subtrees import ScipSubtrees
from tests.solving.concurrent.models import circles, knapsack
from tests.solving.problems import claim_of, solver_on, unwatched

# With no heuristics the optimum is found late, so it is as likely to be given away as kept.
NO_POINTS = {"heuristics/subnlp/freq": -1, "heuristics/multistart/freq": -1}


def unordered_circles():
    """SCIP finds its symmetry, and searches only one of each set of like points."""
    model = circles(4)
    model.order.deactivate()
    return model


def shifted_knapsack():
    """SCIP's presolve replaces variables, and branches on those that stand for them."""
    m = knapsack()
    m.twin = pyo.Var(m.s.index_set(), bounds=(-100, 100))
    m.twins = pyo.Constraint(m.s.index_set(), rule=lambda m, i: m.twin[i] == 7 - 3 * m.s[i])
    return m


def least_in(model, box=None):
    solver = solver_on(model, "scip", gap=1e-6)
    if box:
        solver.add(Strengthening(*box, []))
    claim = claim_of(solver)
    return math.inf if claim.status == "infeasible" else claim.objective


@pytest.fixture
def cut_off(monkeypatch):
    """SCIP's own bounds in each node that it is told to drop."""
    nodes, propagate = [], ScipSubtrees.propexec

    def recording(self, timing):
        answer = propagate(self, timing)
        if answer["result"] == SCIP_RESULT.CUTOFF:
            variables = map(self.model.getTransformedVar, self._variables)
            nodes.append(np.transpose([(v.getLbLocal(), v.getUbLocal()) for v in variables]))
        return answer

    monkeypatch.setattr(ScipSubtrees, "propexec", recording)
    return nodes


@pytest.mark.parametrize("build", [circles, unordered_circles, knapsack, shifted_knapsack])
def test_the_optimum_is_in_what_is_kept_or_in_a_box_that_is_given(build, cut_off):
    donor = solver_on(build(), "scip", gap=1e-6, solver_options=NO_POINTS)
    donor.open_its_tree()
    assert donor.subtrees.open_nodes == 0
    boxes = []
    while (claim := donor.run(Budget(work_limit=0.002), unwatched)).can_go_on:
        if len(boxes) < 6 and (before := donor.subtrees.open_nodes) >= 6:
            boxes += donor.subtrees.give_away(2)
            assert 0 < donor.subtrees.open_nodes < before
    donor.close()
    assert claim.status == "optimal"
    whole = solver_on(build(), "scip")._problem.program
    assert boxes and all((np.array(box) != [whole.lower, whole.upper]).any() for box in boxes)
    # The optimum alone is a weak witness: most boxes do not hold it.
    assert cut_off
    for low, high in cut_off:
        assert any(((lower <= low + 1e-9) & (high <= upper + 1e-9)).all() for lower, upper in boxes)
    kept = math.inf if claim.objective is None else claim.objective
    least = min(kept, *(least_in(build(), box) for box in boxes))
    assert least == pytest.approx(least_in(build()), rel=1e-4)

"""Our search alone, run to its end."""

from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.parameters import Parameters
from pyomo_bilincut.search.branch_and_cut import BranchAndCut


def started(program, point=None, disabled=(), **options):
    search = BranchAndCut(
        program, Parameters(for_solve=True, disabled=frozenset(disabled), **options)
    )
    if point is not None:
        search.offer(point)
    search.solve_root(Budget())
    return search


def searched(program, point=None, disabled=(), work=5.0, **options):
    search = started(program, point, disabled, **options)
    search.raise_bound(Budget().step(work))
    return search.strengthening(Budget())

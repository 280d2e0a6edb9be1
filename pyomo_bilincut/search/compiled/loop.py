"""The node loop. Between two nodes all of its state is in the store, so it can pause anywhere."""

from pyomo_bilincut.kernels.compiling import flag, inlined, kernel
from pyomo_bilincut.search.compiled.branching import bound_of, branch, score, score_by_width
from pyomo_bilincut.search.compiled.factor import factorise
from pyomo_bilincut.search.compiled.layout import Lp, Nodes
from pyomo_bilincut.search.compiled.proof import tighten_by_reduced_costs
from pyomo_bilincut.search.compiled.propagation import propagate
from pyomo_bilincut.search.compiled.store import free_places, load, next_node, release, save, stack

# An LP that takes so many pivots for each column, and the spare ones, has stalled. Its node is
# split as it is.
STALL_PIVOTS, SPARE_PIVOTS = 10, 100
# Splitting does not close what the LP's tolerances leave: a gap below this, at a point with no
# larger error than the second.
SETTLED_GAP, SETTLED_ERROR = 1e-5, 1e-7
# The trials start from factors with at most so many updates.
FEW_UPDATES = 8
# A split needs places for two pairs of children.
LEAST_PLACES = 4
NO_POINT = float("inf")


@inlined
def _solve_node(lp: Lp, nodes: Nodes, node: int, last_step: int) -> float:
    """Put what is left of it on the stack. Returns the largest error of its LP's point."""
    tally, record = lp.tally[0], nodes.records[node]
    load(lp, nodes, node)
    factorise(lp)
    # The cutoff may have fallen since the node was propagated.
    for code in range(0 if record.is_new else len(lp.has_moved) - 1, len(lp.has_moved)):
        lp.has_moved[code] = True
    first_pivot = tally.pivots - record.pivots
    last_pivot = first_pivot + STALL_PIVOTS * len(lp.program.cost) + SPARE_PIVOTS
    own, is_stopped = bound_of(lp, last_step, last_pivot, flag(True))
    bound = max(record.bound, own)
    is_open = bound < tally.cutoff and tighten_by_reduced_costs(lp, own, tally.cutoff)
    if not (is_open and propagate(lp)):
        release(nodes, tally, node)
        return NO_POINT
    error, is_paused = score(lp, nodes), is_stopped and tally.pivots < last_pivot
    for column in range(len(nodes.point)):
        nodes.point[column] = lp.point[column]
    if tally.etas - tally.fresh_etas > FEW_UPDATES:
        factorise(lp)
    is_first_visit = record.pivots == 0
    save(lp, nodes, node, bound)
    score_by_width(lp, nodes)
    is_settled = error < SETTLED_ERROR and tally.cutoff - bound < SETTLED_GAP and not is_stopped
    may_split = not (is_paused or is_settled) and free_places(nodes, tally) >= LEAST_PLACES
    if may_split and branch(lp, nodes, node, last_step):
        release(nodes, tally, node)
    elif is_paused or is_first_visit:
        # Its box may have shrunk to a point since its LP was solved.
        record.pivots = tally.pivots - first_pivot + 1
        stack(nodes, tally, node)
    else:
        tally.floor = min(tally.floor, bound)
        release(nodes, tally, node)
    return NO_POINT if is_stopped else error


@kernel
def grow(lp: Lp, nodes: Nodes, steps: int, overdraft: int, wanted_error: float) -> float:
    """Solve nodes for so many steps. The last one may take the overdraft too.

    It returns sooner, with the error, at a node whose point has less than the wanted one.
    """
    tally = lp.tally[0]
    last_step, lp.upper[-1] = tally.steps + steps, tally.cutoff
    while tally.steps < last_step and tally.queued + tally.stacked:
        node, error = next_node(nodes, tally), NO_POINT
        stacked = tally.stacked
        if nodes.records[node].bound >= tally.cutoff:
            release(nodes, tally, node)
        else:
            error = _solve_node(lp, nodes, node, last_step + overdraft)
        tally.is_plunging = tally.stacked > stacked
        if error < wanted_error:
            return error
    return NO_POINT


def load_kernel() -> None:
    """A call on no nodes, with the types of a real one."""
    from pyomo_bilincut.search.scaled import empty_arrays

    grow(*empty_arrays(), 0, 0, 0.0)

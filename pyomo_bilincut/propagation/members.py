"""The list of propagators, and one pass over it."""

from __future__ import annotations

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.propagation.dominance import Dominance
from pyomo_bilincut.propagation.fbbt import Fbbt
from pyomo_bilincut.propagation.obbt import Obbt
from pyomo_bilincut.propagation.request import Propagator, Request

PROPAGATORS: list[Propagator] = [Obbt(), Dominance(), Fbbt()]


def tighten(request: Request, statistics: Statistics, box: Box | None = None) -> Box:
    """A box, or the relaxation's, after each propagator in turn. The same object if none gains."""
    box = box or request.relaxation.box
    for propagator in PROPAGATORS:
        if propagator.name in request.disabled:
            continue
        with statistics.call("propagator", propagator.name) as tally:
            box, before = propagator.tighten(box, request), box
        tally.finds += int((box.lower > before.lower).sum() + (box.upper < before.upper).sum())
    return box

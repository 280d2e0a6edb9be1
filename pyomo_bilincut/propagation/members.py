"""The list of propagators, and one pass over it."""

from __future__ import annotations

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.propagation.fbbt import Fbbt
from pyomo_bilincut.propagation.obbt import Obbt
from pyomo_bilincut.propagation.request import Propagator, Request

PROPAGATORS: list[Propagator] = [Obbt(), Fbbt()]


def tighten(request: Request, statistics: Statistics) -> Box:
    """The relaxation's box after each propagator in turn. The same object if none gains."""
    box = request.relaxation.box
    for propagator in PROPAGATORS:
        with statistics.call("propagator", propagator.name) as tally:
            box, before = propagator.tighten(box, request), box
        tally.finds += int((box.lower > before.lower).sum() + (box.upper < before.upper).sum())
    return box

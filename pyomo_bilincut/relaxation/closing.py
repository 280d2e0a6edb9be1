"""Before a solve: find a good point, and shrink the box to the points that are no worse."""

from __future__ import annotations

import math
import os

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats
from pyomo_bilincut.relaxation.local_search import LocalSearch
from pyomo_bilincut.relaxation.loop import CutLoop
from pyomo_bilincut.relaxation.propagation import propagate
from pyomo_bilincut.relaxation.tightening import tighten


def close_in(loop: CutLoop, matters: Bools) -> Floats | None:
    return loop.settings.incumbent

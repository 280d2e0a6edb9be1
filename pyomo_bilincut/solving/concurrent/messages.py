"""What passes between the board and a worker. Values are for minimising."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.search.pieces import Piece


class Best(NamedTuple):
    """A point that its finder has verified. Whoever takes it verifies it again."""

    objective: float
    point: Floats
    source: str


@dataclass(frozen=True)
class Order:
    """Take one turn. A worker that was never given a part races on the whole box."""

    best: Best | None = None
    # A part to search in place of the last.
    part: list[Piece] | None = None
    # Instead of a turn, give away up to so many new parts.
    shares: int = 0
    # It races, and so does another that has its root.
    has_a_rival: bool = False


@dataclass(frozen=True)
class Account:
    """How a worker stands after an order."""

    # Of the whole box, and of the worker's part.
    whole_bound: float = -math.inf
    bound: float = -math.inf
    bound_by: str = ""
    # Only if it beats the order's.
    best: Best | None = None
    # Its part holds nothing better, within the gap. It has nothing more to try.
    is_closed: bool = False
    is_done: bool = False
    # The variables in which its pieces are given. None until it can search a part.
    space: str | None = None
    # The least number of idle workers with whom it pays to share.
    helpers_needed: float = math.inf
    # Its tree and its solver are close, so it has left the solver to a rival.
    is_contested: bool = False
    given: tuple[list[Piece], ...] = ()
    # What is left of its part. It is told now and then, and whenever some was given away.
    rest: list[Piece] | None = None
    # The absolute gap at which a solver stopped.
    tolerance: float | None = None
    # "solver" or "search", if a point has shown that one to be wrong.
    refuted: frozenset[str] = frozenset()
    work: float = 0.0
    nodes: int = 0

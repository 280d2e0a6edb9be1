"""Who searches what. It does no work, reads no clock, and holds nothing of a closed part.

First all workers race on the whole box. Then the leader gives parts to the others, and from there
on an idle worker gets a share of a part that is among the furthest from its end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import median_low

from pyomo_bilincut.search.pieces import Piece, hull, raised
from pyomo_bilincut.solving.concurrent.messages import Account, Best, Order
from pyomo_bilincut.solving.schedule import FAR_BEHIND

PARTS = "parts"
# Fewer helpers than this do better to let a tree and a solver race, until one is far ahead.
CONTEST_HELPERS = 3


@dataclass(eq=False)
class Part:
    pieces: list[Piece]
    bound: float
    holder: int | None = None
    # Its worker had nothing more to try, yet left a gap.
    is_stuck: bool = False


@dataclass(frozen=True)
class Snapshot:
    """All that another call needs to go on. With no `space` there are no parts yet."""

    best: Best | None = None
    whole_bound: float = -math.inf
    space: str | None = None
    parts: tuple[list[Piece], ...] = ()
    closed_bound: float = math.inf
    tolerance: float | None = None


class Board:
    def __init__(self, start: Snapshot | None = None) -> None:
        start = start or Snapshot()
        self.best, self.space, self.tolerance = start.best, start.space, start.tolerance
        self.parts = [Part(pieces, hull(pieces).bound) for pieces in start.parts]
        self.refuted: frozenset[str] = frozenset()
        self._closed_bound, self._earlier_bound = start.closed_bound, start.whole_bound
        self._accounts: dict[int, Account] = {}
        # Of each worker that races, what is left of the whole box.
        self._racers: dict[int, list[Piece] | None] = {}
        self._asked: dict[int, int] = {}
        self._lost_nodes = 0

    @property
    def bound(self) -> float:
        return max(self._whole_bound, self._bound_of_parts)

    @property
    def bound_by(self) -> str:
        accounts = self._accounts.values()
        return next((one.bound_by for one in accounts if one.whole_bound == self.bound), PARTS)

    @property
    def _whole_bound(self) -> float:
        return max([self._earlier_bound, *(one.whole_bound for one in self._accounts.values())])

    @property
    def _bound_of_parts(self) -> float:
        least = min([self._closed_bound, *(part.bound for part in self.parts)])
        return -math.inf if self.space is None else least

    @property
    def is_finished(self) -> bool:
        """No worker has anything left to try."""
        if self.space is not None and all(part.is_stuck for part in self.parts):
            return True
        is_held = any(part.holder is not None for part in self.parts)
        if is_held or (self._waiting and any(map(self._is_free, self._accounts))):
            return False
        return bool(self._accounts) and all(one.is_done for one in self._accounts.values())

    def nodes(self, but: int) -> int:
        return self._lost_nodes + sum(one.nodes for at, one in self._accounts.items() if at != but)

    def snapshot(self) -> Snapshot:
        space, parts = self.space, [(part.pieces, part.bound) for part in self.parts]
        if space is None and (leader := self._leader) is not None and self._racers[leader]:
            account = self._accounts[leader]
            space, parts = account.space, [(self._racers[leader] or [], account.bound)]
        kept = tuple(raised(pieces, bound) for pieces, bound in parts)
        return Snapshot(
            self.best, self._whole_bound, space, kept, self._closed_bound, self.tolerance
        )

    def order_for(self, worker: int) -> Order | None:
        """None if it has to wait."""
        if worker not in self._accounts:
            self._racers[worker] = None
            return Order(self.best)
        if self._is_free(worker) and self._waiting:
            part = min(self._waiting, key=lambda part: part.bound)
            part.holder = worker
            part.pieces = raised(part.pieces, part.bound)
            self._racers.pop(worker, None)
            return Order(self.best, part.pieces)
        if shares := self._shares_from(worker):
            self._asked[worker] = shares
            return Order(self.best, shares=shares)
        is_racing = worker in self._racers and not self._accounts[worker].is_done
        if is_racing:
            rivals = (self._accounts.get(at, Account()) for at in self._racers if at != worker)
            return Order(
                self.best, has_a_rival=any(one.space and not one.is_done for one in rivals)
            )
        return Order(self.best) if self._part_of(worker) else None

    def record(self, worker: int, account: Account) -> None:
        self._accounts[worker] = account
        self._asked.pop(worker, None)
        self.refuted |= account.refuted
        if account.best and (self.best is None or account.best.objective < self.best.objective):
            self.best = account.best
        if account.tolerance is not None:
            self.tolerance = account.tolerance
        least = part.bound if (part := self._part_of(worker)) else -math.inf
        self.parts += [Part(pieces, max(hull(pieces).bound, least)) for pieces in account.given]
        if account.given and self.space is None:
            # In this order, the bound holds wherever Ctrl-C falls.
            self.parts += [Part(account.rest, account.bound, worker)] if account.rest else []
            self.space = account.space
            del self._racers[worker]
        if part := self._part_of(worker):
            self._update(part, account)
        elif account.rest and worker in self._racers:
            self._racers[worker] = account.rest

    def _update(self, part: Part, account: Account) -> None:
        part.pieces = part.pieces if account.rest is None else account.rest
        if account.is_closed or not part.pieces:
            if account.is_closed:
                self._closed_bound = min(self._closed_bound, account.bound)
            self.parts.remove(part)
            return
        part.bound = max(part.bound, account.bound, hull(part.pieces).bound)
        if account.is_done:
            part.holder, part.is_stuck = None, True

    def lose(self, worker: int) -> None:
        """Its part waits for another, as it was last told."""
        if part := self._part_of(worker):
            part.holder = None
        account = self._accounts.pop(worker, Account())
        self._earlier_bound = max(self._earlier_bound, account.whole_bound)
        self._lost_nodes += account.nodes
        self._racers.pop(worker, None)
        self._asked.pop(worker, None)

    def _part_of(self, worker: int) -> Part | None:
        return next((part for part in self.parts if part.holder == worker), None)

    @property
    def _waiting(self) -> list[Part]:
        return [part for part in self.parts if part.holder is None and not part.is_stuck]

    @property
    def _leader(self) -> int | None:
        ready = [at for at in self._racers if at in self._accounts and self._accounts[at].space]
        return max(ready, key=lambda at: self._accounts[at].bound, default=None)

    @property
    def _is_race_decided(self) -> bool:
        ready = [one for at, one in self._accounts.items() if at in self._racers and one.space]
        if self.best is None or len(ready) < 2 or not any(one.is_contested for one in ready):
            return True
        near, far, *_ = sorted(self.best.objective - one.bound for one in ready)
        return FAR_BEHIND * near < far

    def _is_free(self, worker: int, space: str | None = None) -> bool:
        """To take a part that is given in this space, or else in the board's."""
        own = self._accounts[worker].space
        return own is not None and own == (space or self.space) and not self._part_of(worker)

    def _shares_from(self, worker: int) -> int:
        account = self._accounts[worker]
        free = sum(at != worker and self._is_free(at, account.space) for at in self._accounts)
        free -= len(self._waiting) + sum(self._asked.values())
        if free < max(account.helpers_needed, 1):
            return 0
        if self.space is None:
            is_due = worker == self._leader and (free >= CONTEST_HELPERS or self._is_race_decided)
            return free if is_due and not self._asked else 0
        bounds = {
            part.holder: part.bound
            for part in self.parts
            if part.holder is not None and self._accounts[part.holder].helpers_needed <= free
        }
        return free if worker in bounds and bounds[worker] <= median_low(bounds.values()) else 0

"""What each separator, propagator and heuristic cost, and what it found."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_bilincut.core.budget import Stopwatch
from pyomo_bilincut.stored import Record


class RoundSummary(NamedTuple):
    """One round of cuts. `bound` is the minimising program's."""

    round: int
    bound: float | None
    cuts: int
    seconds: float


@dataclass
class Tally(Record):
    """`finds` counts a separator's cuts, a propagator's bounds or a heuristic's better points."""

    role: str
    name: str
    calls: int = 0
    seconds: float = 0.0
    finds: int = 0


class Statistics:
    def __init__(self) -> None:
        self._tallies: dict[tuple[str, str], Tally] = {}

    @contextmanager
    def call(self, role: str, name: str) -> Iterator[Tally]:
        """Count and time one call. The caller adds its finds."""
        tally = self._tallies.setdefault((role, name), Tally(role, name))
        watch = Stopwatch()
        try:
            yield tally
        finally:
            tally.calls += 1
            tally.seconds += watch.seconds

    def tallies(self) -> tuple[Tally, ...]:
        return tuple(sorted(self._tallies.values(), key=lambda tally: tally.role, reverse=True))


def table(tallies: Iterable[Tally]) -> str:
    lines = [f"{'Part':<26}{'Calls':>7}{'Seconds':>9}{'Finds':>7}"]
    lines += [
        f"{f'{t.role} {t.name}':<26}{t.calls:>7}{t.seconds:>9.2f}{t.finds:>7}" for t in tallies
    ]
    return "\n".join(lines)

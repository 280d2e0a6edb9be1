"""Lines of an MPS file, in the form that every reader takes alike."""

from __future__ import annotations

from dataclasses import dataclass

# What stands for infinity where the format needs a number.
HUGE = 1e100


def mps_line(kind: str, first: str, second: str, value: object = "") -> str:
    """Fields at the columns of the fixed layout, which readers of either layout accept."""
    return f" {kind:<2} {first:<8}  {second:<8}  {value}".rstrip()


@dataclass
class Bounds:
    """A column's BOUNDS entries, merged: Gurobi ignores a second entry for the same side."""

    lower: float | None = None
    upper: float | None = None
    integer: bool = False

    def apply(self, kind: str, value: float) -> None:
        lowers = {"LO": value, "LI": value, "FX": value, "BV": 0.0, "MI": -HUGE, "FR": -HUGE}
        uppers = {"UP": value, "UI": value, "FX": value, "BV": 1.0, "PL": HUGE, "FR": HUGE}
        self.lower, self.upper = lowers.get(kind, self.lower), uppers.get(kind, self.upper)
        self.integer |= kind in ("LI", "UI", "BV")

    def lines(self, name: str) -> list[str]:
        upper = HUGE if self.upper is None else self.upper
        # The format's own rule for a negative upper bound, which SCIP does not apply.
        default = -HUGE if upper < 0 else 0.0
        lower = default if self.lower is None else self.lower
        if self.integer and (lower, upper) == (0, 1):
            return [mps_line("BV", "set", name)]
        return [
            mps_line("LI" if self.integer else "LO", "set", name, lower),
            mps_line("UP", "set", name, upper),
        ]

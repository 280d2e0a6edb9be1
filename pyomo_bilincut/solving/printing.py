"""A result in words. It fits one screen, whatever the size of the model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pyomo_bilincut.diagnosis.names import listed

if TYPE_CHECKING:
    from pyomo_bilincut.solving.result import Result

# A smaller figure is what rounding leaves of 0.
ROUNDED_ZERO = 1e-10


def figure(value: float | None, style: str = ".8g") -> str:
    return "-" if value is None else format(0 if abs(value) < ROUNDED_ZERO else value, style)


def explanation(result: Result) -> str:
    """What ended the search, what is not claimed, and what to do."""
    limit = result.limit and f"The {result.limit} limit ended the search."
    notes = " ".join(filter(None, [limit, result.message]))
    broken = result.nearest_miss.violations if result.nearest_miss else ()
    entries = [name if amount is None else f"{name} by {amount:.3g}" for name, amount in broken]
    miss = entries and f"No solution was found. The nearest miss breaks {listed(entries)}."
    return "\n".join(str(part) for part in (notes, miss, result.conflict, result.advice) if part)


def result_text(result: Result) -> str:
    figures = ", ".join(f"{name} {text}" for name, text in result.cells().items())
    credits = {"Solution": result.point_by, "Bound": result.bound_by}
    sources = " ".join(f"{what} from {whom}." for what, whom in credits.items() if whom)
    return "\n".join(filter(None, [f"{result.solver}: {figures}", sources, explanation(result)]))

"""The variables and lines that stand for nonlinear parts in a convex model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Var
from pyomo.core.base.block import BlockData

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core import safety
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.modeling.intake.extraction import Extraction

# Tangents touch at these shares of the argument's range, and at these distances from the
# relaxation's optimum, as shares of its size or of the range if that is less.
SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
DISTANCES = (0.0, 0.02, -0.02, 0.1, -0.1, 0.3, -0.3, 0.8, -0.8)


def add_parts(
    block: BlockData, extraction: Extraction, found: Strengthening
) -> tuple[Strengthening, list[Any]]:
    """Give `block` a variable for each part. Also returns `found` with those variables' bounds."""
    first, ends = len(extraction.variables), []
    for sign, end in ((1.0, found.lower), (-1.0, found.upper)):
        safe = np.minimum(safety.rounded_down(sign * end[first:]), safety.LARGEST_BOUND)
        safe = np.where(safe < -safety.LARGEST_BOUND, -np.inf, safe)
        ends.append(np.append(end[:first], sign * safe + 0.0))
    block.part = Var(range(extraction.model.size - first))
    for part, bounds in zip(block.part.values(), np.transpose(ends)[first:].tolist(), strict=True):
        part.bounds = tuple(end if np.isfinite(end) else None for end in bounds)
    return replace(found, lower=ends[0], upper=ends[1]), list(block.part.values())


def function_lines(program: QuadraticProgram, found: Strengthening, rows: Rows) -> Rows:
    """Secants and tangents, on each side of a function that the `rows` may push it against."""
    functions, box = program.functions, found.box(program)
    sides = rows.one_sided()
    sides = sides.take(np.isfinite(sides.lower))
    is_inner = np.isin(functions.results, np.append(program.products, functions.arguments))
    parts = []
    for sign in (1.0, -1.0):
        is_pushed = is_inner | np.isin(functions.results, sides.columns[sign * sides.values < 0])
        seen: list[Floats] = []
        for at in _touch_points(program, box, found.relaxed_point):
            lines = functions.lines(box.lower, box.upper, at, sign)
            is_new = np.isfinite(lines.lower) & (
                lines.lower != np.reshape(seen, (-1, len(at)))
            ).all(0)
            seen.append(lines.lower)
            parts.append(lines.take(is_new & is_pushed))
    # A solver's own numbers are near the optimum, however wide the box.
    reach = box.reach if found.relaxed_point is None else np.abs(found.relaxed_point) + 1.0
    with np.errstate(all="ignore"):
        lines, is_safe = safety.safe_rows(Rows.stack(parts), reach)
    return lines.take(is_safe & (np.abs(lines.lower) <= safety.LARGEST_ACTIVITY))


def _touch_points(program: QuadraticProgram, box: Box, optimum: Floats | None) -> list[Floats]:
    points = [program.functions.spread(box.lower, box.upper, share) for share in SHARES]
    if optimum is None:
        return points
    centre = optimum[program.functions.arguments]
    size = np.minimum(np.maximum(np.abs(centre), 1.0), points[-1] - points[0])
    return points + [centre + distance * size for distance in DISTANCES]

"""A cover cut as cones, in the model's units and in numbers that are safe for a solver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core import safety
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.cuts import ConicCut, Factor
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.separation.cover.separable import Cover
from pyomo_bilincut.theory import formulas
from pyomo_bilincut.theory.inequality import Inequality

# Far above the rounding in a cut with a side of 1.
MARGIN = 1e-9
# A cone's factor is this wide in the model's units, and at least this share of its ends' size.
NARROWEST_FACTOR, WIDEST_FACTOR = 1e-3, 1e6
# A smaller weight of a piece moves to its constant.
LEAST_WEIGHT = 1e-3
# Where safe numbers cost a cone more than this, with a side of 1, its tangents stand in for it.
MOST_CONE_LOSS = 1e-2


@dataclass(frozen=True)
class Cone:
    """A cover, and the box that it was found on."""

    cover: Cover
    box: Box

    def __call__(self, program: QuadraticProgram, sources: tuple[int, ...]) -> ConicCut | None:
        return _cone(self.cover, self.box, program, sources)


def _cone(
    cover: Cover, box: Box, program: QuadraticProgram, sources: tuple[int, ...]
) -> ConicCut | None:
    """The cover cut that has this tangent, in safe numbers. None if it has none."""
    span = cover.rows.span(cover.row)
    variables = cover.rows.variables[span]
    is_factor = variables >= 0
    zero, one = (
        np.where(is_factor, box.shift[variables] + box.scale[variables] * end[span], default)
        for end, default in ((cover.rows.zero, 0.0), (cover.rows.one, 1.0))
    )
    ends = np.where(is_factor, [box.lower[variables], box.upper[variables]], 1.0)
    own = np.array([program.lower[variables], program.upper[variables]])
    safe_zero, safe_one = _safe_end(zero, one, ends, own), _safe_end(one, zero, ends, own)
    width = np.abs(safe_one - safe_zero)
    narrowest = NARROWEST_FACTOR * np.maximum(np.abs(safe_zero), 1.0)
    if ((width < narrowest) | (width > WIDEST_FACTOR)).any():
        return None

    # Both versions of a factor are affine, so they differ most at an end of the box.
    before, after = (ends - zero) / (one - zero), (ends - safe_zero) / (safe_one - safe_zero)
    moved = np.abs(after - before).max(axis=(0, 2))
    with np.errstate(all="ignore"):
        lost = np.where(before - after > MARGIN**2, 1.0 - after / before, 0.0)
    # The root of a product falls by at most the shares that its factors lose.
    lost = np.minimum(lost.max(axis=0).sum(axis=1), np.sqrt(2 * moved))
    inequality = cover.inequality()
    terms, loss = [], MARGIN
    for pieces, shift, share in zip(inequality.terms, moved, lost, strict=True):
        linear = np.abs(pieces[:, formulas.X : formulas.ROOT]).sum(axis=1)
        loss += float((linear * shift + pieces[:, formulas.ROOT] * share).max())
        terms.append(_without_small_weights(pieces))
    if not loss <= MOST_CONE_LOSS:
        return None
    factors = tuple(
        (Factor(x, zeros[0], ones[0]), Factor(y, zeros[1], ones[1]) if y >= 0 else None)
        for (x, y), zeros, ones in zip(
            variables.tolist(), safe_zero.tolist(), safe_one.tolist(), strict=True
        )
    )
    rhs = float(safety.rounded_down(np.array(inequality.rhs - loss)))
    return ConicCut(sources, factors, Inequality(tuple(terms), rhs))


def _safe_end(end: Floats, other: Floats, box: Floats, own: Floats) -> Floats:
    """One end of each factor, still outside the `box`: zero or a user's bound if it is near one."""
    sign = np.where(end < other, 1.0, -1.0)
    safe, nearest = sign * safety.rounded_down(sign * end) + 0.0, (sign * box).min(axis=0)
    for plain in (np.zeros(end.shape), *own):
        is_near = np.abs(plain - end) < safety.plain_difference(end)
        safe = np.where(is_near & (sign * plain <= nearest), plain, safe)
    return np.where(box[0] == box[1], end, safe)


def _without_small_weights(pieces: Floats) -> Floats:
    """Each symbol lies in [0, 1], so a weight may be dropped if the constant takes it."""
    pieces = pieces.copy()
    weights = pieces[:, formulas.X :]
    is_small = np.abs(weights) < LEAST_WEIGHT
    pieces[:, formulas.CONSTANT] += (weights * is_small).clip(min=0).sum(axis=1)
    weights[is_small] = 0.0
    return pieces

"""The one description of a cut: a sum of terms, each the minimum of a few concave pieces."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.theory import formulas
from pyomo_bilincut.theory.partitions import finite_numbers

# Solvers return points this far outside their bounds.
BOX_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Inequality:
    """`sum of terms >= rhs`, where term `i` is a concave function of `(x[i], y[i])`.

    A term is an array with one line a piece: the weights of 1, `x`, `y`, `min(x, y)` and
    `sqrt(x*y)`. Its value is that of its least piece.
    """

    terms: tuple[Floats, ...]
    rhs: float

    def value(self, x: Iterable[float], y: Iterable[float]) -> float:
        """The left-hand side at a point of the unit box."""
        count = len(self.terms)
        point = np.array([finite_numbers(x, "x", count), finite_numbers(y, "y", count)])
        inside = point.clip(0.0, 1.0)
        if np.any(abs(point - inside) > BOX_TOLERANCE):
            raise OptionError("The point is outside the unit box: rescale x and y to [0, 1].")
        return sum(
            float(formulas.term_value(pieces, len(pieces), x_i, y_i))
            for pieces, x_i, y_i in zip(self.terms, *inside, strict=True)
        )

    def format(self, names: Sequence[tuple[str, str]] | None = None) -> str:
        """The inequality as text, with a pair of names for each term's `x` and `y`."""
        if names is None:
            names = [(f"x[{i}]", f"y[{i}]") for i in range(len(self.terms))]
        if len(names) != len(self.terms) or any(len(pair) != 2 for pair in names):
            raise OptionError(f"Give {len(self.terms)} pairs of names, one for each term.")
        parts: list[tuple[float, str]] = []
        constant = 0.0
        for pieces, (x, y) in zip(self.terms, names, strict=True):
            symbols = ("", str(x), str(y), f"min({x}, {y})", f"sqrt({x}*{y})")
            if len(pieces) == 1:
                constant += pieces[0, formulas.CONSTANT]
                parts.extend(zip(pieces[0, 1:], symbols[1:], strict=True))
            else:
                sums = (format_sum(zip(piece, symbols, strict=True)) for piece in pieces)
                parts.append((1.0, f"min({', '.join(sums)})"))
        return f"{format_sum(parts)} >= {self.rhs - constant:.6g}"

    def __str__(self) -> str:
        return self.format()


def format_sum(parts: Iterable[tuple[float, str]]) -> str:
    """`2*x - y + 1`, from weights and symbols. The empty symbol stands for 1."""
    text = ""
    for weight, symbol in parts:
        if weight == 0:
            continue
        size = f"{abs(weight):.6g}"
        body = size if not symbol else symbol if size == "1" else f"{size}*{symbol}"
        if text:
            text += f" - {body}" if weight < 0 else f" + {body}"
        else:
            text = f"-{body}" if weight < 0 else body
    return text or "0"


def lifted_inequality(
    coefficients: Iterable[float], places: Iterable[int], excess: float, pivot: float
) -> Inequality:
    """Inequality (6) for a partition that is known to yield a minimal cover."""
    up = formulas.upward_slope(excess, pivot)
    terms = []
    for a, place in zip(coefficients, places, strict=True):
        pieces = np.empty((formulas.MAX_PIECES, formulas.PIECE_SIZE))
        terms.append(pieces[: formulas.write_term(pieces, a, place, excess, pivot, up)])
    return Inequality(tuple(terms), formulas.COVER_RHS)

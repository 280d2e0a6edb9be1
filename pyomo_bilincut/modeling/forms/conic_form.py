"""Write a lifted cover inequality exactly, with rotated cones.

A cut is `sum of terms >= rhs`, and nowhere do `min(x, y)`, `sqrt(x*y)` or a term have a negative
weight. So each may be replaced by a variable that is only bounded from above:

    minimum <= x,  minimum <= y,      root*root <= x*y,      term <= each of its pieces.

Conic solvers recognise the cone only where `x` and `y` are plain non-negative variables, so a
shifted or mirrored factor gets a variable of its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import ConstraintList, VarList, quicksum, value
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.cuts import ConicCut, Factor
from pyomo_bilincut.core.safety import clear_of_zero, rounded_down
from pyomo_bilincut.modeling.forms.columns import ColumnMap
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.folding import identify_variables
from pyomo_bilincut.theory import formulas

# A factor is divided by its width in place only up to this width, and down to its inverse.
# Beyond that, a cone's coefficient would come near those that solvers treat as zero.
MAX_INLINE_WIDTH = 1e3

_Pair = tuple[Factor, Factor | None]


class ConicWriter:
    """Adds the variables and rows that cuts need to `block`, sharing them between cuts."""

    def __init__(self, block: BlockData, column: ColumnMap, own_lower: Floats) -> None:
        self._block = block
        self._column = column
        self._own_lower = own_lower
        self._factors: dict[Factor, VarData] = {}
        self._minima: dict[frozenset[Factor | None], VarData] = {}
        self._roots: dict[frozenset[Factor | None], VarData] = {}
        for name in ("factor", "minimum", "root", "term"):
            block.add_component(name, VarList(starting_index=0))
            block.add_component(f"{name}_rows", ConstraintList(starting_index=0))

    def relation(self, cut: ConicCut) -> Any:
        """The cut as one linear inequality."""
        terms = zip(cut.inequality.terms, cut.factors, strict=True)
        return _at_least_zero(quicksum(self._term(*term) for term in terms) - cut.inequality.rhs)

    def _term(self, pieces: Floats, pair: _Pair) -> Any:
        if len(pieces) == 1:
            return self._piece(pieces[0], pair)
        # Each symbol lies in [0, 1]. Finite bounds let gdp.bigm and gdp.hull take the block.
        constant, weights = pieces[:, formulas.CONSTANT], pieces[:, formulas.X :]
        least = (constant + weights.clip(max=0).sum(axis=1)).min()
        most = (constant + weights.clip(min=0).sum(axis=1)).min()
        term = _new_variable(
            self._block.term, float(rounded_down(least)), -float(rounded_down(-most)) + 0.0
        )
        for piece in pieces:
            if piece[formulas.X :].any():  # A constant piece is in the upper bound already.
                self._block.term_rows.add(_at_least_zero(self._piece(piece, pair) - term))
        return term

    def _piece(self, piece: Floats, pair: _Pair) -> Any:
        weights = piece.tolist()
        total = weights[formulas.CONSTANT]
        for place, factor in zip((formulas.X, formulas.Y), pair, strict=True):
            if weights[place]:
                total = total + weights[place] * self._affine(factor)
        if weights[formulas.MINIMUM]:
            total = total + weights[formulas.MINIMUM] * self._minimum(pair)
        if weights[formulas.ROOT]:
            total = total + weights[formulas.ROOT] * self._root(pair)
        return total

    def _minimum(self, pair: _Pair) -> Any:
        if pair[1] is None or pair[0] == pair[1]:
            return self._affine(pair[0])
        key = frozenset(pair)
        if key not in self._minima:
            self._minima[key] = minimum = _new_variable(self._block.minimum)
            for factor in pair:
                self._block.minimum_rows.add(minimum <= self._affine(factor))
        return self._minima[key]

    def _root(self, pair: _Pair) -> Any:
        first, second = pair
        if first == second:
            return self._affine(first)
        key = frozenset(pair)
        if key not in self._roots:
            self._roots[key] = root = _new_variable(self._block.root)
            if second is None:
                square = self._affine(first)
            else:
                square = self._plain(first) * self._plain(second)
            self._block.root_rows.add(root * root <= square)
        return self._roots[key]

    def _affine(self, factor: Factor | None) -> Any:
        if factor is None:
            return 1.0
        # A part of the model gets a variable too, so that the cut's own rows stay linear.
        if not _is_moderate(factor) or factor.variable >= len(self._own_lower):
            return self._variable(factor)
        width = float(factor.one - factor.zero)
        return (1 / width) * self._column(factor.variable) - float(factor.zero) / width

    def _plain(self, factor: Factor) -> Any:
        """The factor as a positive multiple of a variable that is declared non-negative."""
        is_signed = factor.variable < len(self._own_lower) and self._own_lower[factor.variable] >= 0
        is_plain = factor.zero == 0 < factor.one and is_signed
        return self._affine(factor) if is_plain else self._variable(factor)

    def _variable(self, factor: Factor) -> VarData:
        if factor not in self._factors:
            self._factors[factor] = share = _new_variable(self._block.factor)
            zero, width = float(factor.zero), float(factor.one - factor.zero)
            # Neither coefficient is then below 1, however narrow or wide the factor is.
            scale = 1 / min(1.0, abs(width))
            self._block.factor_rows.add(
                scale * self._column(factor.variable) - scale * width * share == scale * zero
            )
        return self._factors[factor]


def _at_least_zero(body: Any) -> Any:
    """Constants that should cancel leave a side of a few roundings, which a solver must not get."""
    # A fixed variable must stay a term, since the cut is to hold when it moves.
    with components.freed([variable for variable in identify_variables(body) if variable.fixed]):
        parts = generate_standard_repn(body, compute_values=False, quadratic=False)
    side = float(clear_of_zero(np.array(-float(value(parts.constant)))))
    terms = zip(parts.linear_coefs, parts.linear_vars, strict=True)
    return quicksum(weight * variable for weight, variable in terms) >= side


def _is_moderate(factor: Factor) -> bool:
    return 1 / MAX_INLINE_WIDTH <= abs(factor.one - factor.zero) <= MAX_INLINE_WIDTH


def _new_variable(variables: VarList, lower: float = 0.0, upper: float = 1.0) -> VarData:
    variable = variables.add()
    variable.bounds = (lower, upper)
    return variable

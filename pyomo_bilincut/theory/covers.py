"""The inequalities that the paper derives for `sum a_i x_i y_i >= rhs` on the unit box."""

import math
from collections.abc import Iterable

import numpy as np

from pyomo_bilincut.errors import OptionError
from pyomo_bilincut.theory import formulas
from pyomo_bilincut.theory.inequality import Inequality, lifted_inequality
from pyomo_bilincut.theory.partitions import Partition, cover_excess, finite_numbers


def whole_cover(coefficients: Iterable[float], rhs: float) -> tuple[list[float], float]:
    """The coefficients and `Delta` of a row that must be a minimal cover as it stands."""
    row = finite_numbers(coefficients, "the coefficients")
    return row, cover_excess(row, rhs, Partition(range(len(row))))


def cover_pivot(cover: Iterable[float], excess: float) -> float:
    """`a_i0`: the least coefficient above `Delta`, or infinity where there is none."""
    return min((a for a in cover if a > excess), default=math.inf)


def lifted_cover_inequality(
    coefficients: Iterable[float], rhs: float, partition: Partition
) -> Inequality:
    """Inequality (6), for a partition that yields a minimal cover (Theorem 6)."""
    row = finite_numbers(coefficients, "the coefficients")
    excess = cover_excess(row, rhs, partition)
    places = np.full(len(row), formulas.AT_ZERO)
    places[list(partition.at_one)] = formulas.AT_ONE
    places[list(partition.cover)] = formulas.IN_COVER
    pivot = cover_pivot((row[i] for i in partition.cover), excess)
    return lifted_inequality(row, places, excess, pivot)


def cover_inequality(coefficients: Iterable[float], rhs: float) -> Inequality:
    """Inequality (3), for a row that is a minimal cover (Theorem 3)."""
    row = finite_numbers(coefficients, "the coefficients")
    return lifted_cover_inequality(row, rhs, Partition(range(len(row))))


def strong_cover_inequality(coefficients: Iterable[float], rhs: float) -> Inequality:
    """Inequality (3) with each term capped by `min(x, y) - 1`, as in the proof of Theorem 3."""
    cover = cover_inequality(coefficients, rhs)
    cap = np.zeros(formulas.PIECE_SIZE)
    cap[[formulas.CONSTANT, formulas.MINIMUM]] = -1.0, 1.0
    return Inequality(tuple(np.vstack([term, cap]) for term in cover.terms), cover.rhs)


def orthant_inequality(coefficients: Iterable[float], rhs: float) -> Inequality:
    """Inequality (4): the convex hull of a positive row whose variables have no upper bounds."""
    row = finite_numbers(coefficients, "the coefficients")
    [demand] = finite_numbers([rhs], "the right-hand side")
    if not row or min(*row, demand) <= 0:
        raise OptionError(
            "Inequality (4) needs positive coefficients and a positive right-hand side. "
            "lifted_cover_inequality takes any signs."
        )
    terms = np.zeros((len(row), 1, formulas.PIECE_SIZE))
    terms[:, 0, formulas.ROOT] = np.sqrt(np.array(row) / demand)
    return Inequality(tuple(terms), 1.0)

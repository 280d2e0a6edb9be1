"""Partitions of the row `sum a_i x_i y_i >= rhs` that yield a minimal cover (Definition 4).

Ties decide what is a cover, so all sums here are exact. A float counts as the decimal it prints
as: 0.1 and 0.2 add up to 0.3.
"""

from __future__ import annotations

import math
import operator
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate

from pyomo_bilincut.errors import OptionError

# About 0.1 s of subset-sum search.
DEFAULT_SEARCH_LIMIT = 100_000
# A right-hand side computed as `sum(a) - Delta` misses the tie `a_i == Delta` in its last digits.
TIE_TOLERANCE = Fraction(1, 10**13)


@dataclass(frozen=True, init=False)
class Partition:
    """The terms in the cover (`I`) and those fixed at 1 (`J1`), by index. The rest are at 0."""

    cover: tuple[int, ...]
    at_one: tuple[int, ...]

    def __init__(self, cover: Iterable[int], at_one: Iterable[int] = ()) -> None:
        try:
            object.__setattr__(self, "cover", tuple(sorted(map(operator.index, cover))))
            object.__setattr__(self, "at_one", tuple(sorted(map(operator.index, at_one))))
        except TypeError as error:
            raise OptionError(f"A partition takes lists of term indices: {error}.") from None
        listed = self.cover + self.at_one
        if len(set(listed)) < len(listed):
            raise OptionError(f"{self} lists a term twice: give each term one place.")


def finite_numbers(numbers: Iterable[float], what: str, count: int | None = None) -> list[float]:
    """The numbers as floats, `count` of them if that is given, or an error that names `what`."""
    try:
        floats = [float(number) for number in numbers]
    except (TypeError, ValueError, OverflowError) as error:
        raise OptionError(f"Give {what} as plain numbers: {error}.") from None
    if not all(map(math.isfinite, floats)):
        raise OptionError(f"Give {what} as finite numbers, not NaN or infinity.")
    if count not in (None, len(floats)):
        raise OptionError(f"Give {what} as {count} numbers, one for each term, not {len(floats)}.")
    return floats


def _in_integers(coefficients: Iterable[float], rhs: float) -> tuple[list[int], int, int]:
    """The coefficients and right-hand side times their common denominator, and that denominator."""
    numbers = finite_numbers(coefficients, "the coefficients")
    numbers += finite_numbers([rhs], "the right-hand side")
    ratios = [Decimal(repr(number)).as_integer_ratio() for number in numbers]
    scale = math.lcm(*{denominator for _, denominator in ratios})
    *terms, demand = (numerator * (scale // denominator) for numerator, denominator in ratios)
    return terms, demand, scale


def _broken_condition(
    terms: list[int], demand: int, partition: Partition, tolerance: Fraction = Fraction(0)
) -> str | None:
    if not isinstance(partition, Partition):
        raise OptionError(f"Give the partition as Partition(cover, at_one), not {partition!r}.")
    for index in partition.cover + partition.at_one:
        if not 0 <= index < len(terms):
            raise OptionError(
                f"{partition} names term {index}, but the row has {len(terms)}, counted from 0."
            )
    cover = [terms[i] for i in partition.cover]
    remaining = demand - sum(terms[i] for i in partition.at_one)
    if not cover:
        return "the cover is empty"
    if min(cover) <= 0:
        return "a coefficient in the cover is not positive"
    if remaining <= 0:
        return "the terms fixed at 1 already reach the right-hand side"
    if sum(cover) <= remaining:
        return "the cover and the terms fixed at 1 do not exceed the right-hand side"
    if sum(cover) - remaining > min(cover) * (1 + tolerance):
        return "the cover still exceeds the right-hand side without its smallest term"
    return None


def is_minimal_cover(
    coefficients: Iterable[float], rhs: float, partition: Partition | None = None
) -> bool:
    """Whether the partition yields a minimal cover. By default the whole row is the cover."""
    terms, demand, _ = _in_integers(coefficients, rhs)
    if partition is None:
        partition = Partition(range(len(terms)))
    return _broken_condition(terms, demand, partition) is None


def cover_excess(coefficients: Iterable[float], rhs: float, partition: Partition) -> float:
    """`Delta`, or an error that says why the partition yields no minimal cover.

    Within rounding of the cover's least coefficient, it is that coefficient.
    """
    terms, demand, scale = _in_integers(coefficients, rhs)
    if condition := _broken_condition(terms, demand, partition, TIE_TOLERANCE):
        raise OptionError(
            f"{partition} yields no minimal cover: {condition}. "
            "minimal_cover_partitions lists those that do."
        )
    excess = sum(terms[i] for i in partition.cover + partition.at_one) - demand
    least = min(terms[i] for i in partition.cover)
    return (least if excess >= least * (1 - TIE_TOLERANCE) else excess) / scale


def minimal_cover_partitions(coefficients: Iterable[float], rhs: float) -> Iterator[Partition]:
    """Each partition that yields a minimal cover, lazily: there can be exponentially many."""
    terms, demand, _ = _in_integers(coefficients, rhs)
    return _search_partitions(terms, demand)


def _search_partitions(terms: list[int], demand: int) -> Iterator[Partition]:
    # Positive terms come first and in falling order, so the cover's last term is its smallest.
    order = sorted(range(len(terms)), key=lambda i: -terms[i])
    most = list(accumulate((max(terms[i], 0) for i in reversed(order)), initial=0))[::-1]
    least = list(accumulate((min(terms[i], 0) for i in reversed(order)), initial=0))[::-1]
    stack: list[tuple[int, int, tuple[int, ...], tuple[int, ...]]] = [(0, -demand, (), ())]
    while stack:
        depth, excess, cover, at_one = stack.pop()
        index = order[depth] if depth < len(order) else None
        may_join = index is not None and terms[index] > 0
        if not cover and not may_join:
            continue
        smallest = terms[cover[-1]] if cover else terms[order[depth]]
        if excess + most[depth] <= 0 or excess + least[depth] > smallest:
            continue
        if index is None:
            if len(cover) > 1 or excess < smallest:
                yield Partition(cover, at_one)
            continue
        stack.append((depth + 1, excess, cover, at_one))
        stack.append((depth + 1, excess + terms[index], cover, (*at_one, index)))
        if may_join:
            stack.append((depth + 1, excess + terms[index], (*cover, index), at_one))


def has_minimal_cover(
    coefficients: Iterable[float], rhs: float, *, search_limit: int | None = DEFAULT_SEARCH_LIMIT
) -> bool:
    """Whether any partition yields a minimal cover. If none does, the hull is polyhedral.

    Fix the negative terms, and let `t` be what the positive ones must then reach. They hold a
    cover exactly when `0 < t < their sum`: switched on one by one, they either step over `t`, or
    meet it with a term on each side that can be swapped or, if the two are equal, paired.

    That takes one sort, unless the negative terms dwarf the positive ones: then it is a subset
    sum problem. A search that passes `search_limit` steps answers True, so False is always a
    proof. With None there is no limit.
    """
    terms, demand, _ = _in_integers(coefficients, rhs)
    # Wanted: sizes of negative terms whose sum lies strictly between `low` and `high`.
    low, high = -demand, sum(a for a in terms if a > 0) - demand
    if low == high:
        return False
    sizes = sorted((-a for a in terms if a < 0), reverse=True)
    # With and without a size below the window's width, the windows overlap and become one.
    while sizes and sizes[-1] < high - low:
        low -= sizes.pop()
    return _has_subset_sum(sizes, low, high, search_limit)


def _has_subset_sum(sizes: list[int], low: int, high: int, search_limit: int | None) -> bool:
    """Whether some of the sizes sum to strictly between the two ends."""
    unit = math.gcd(*sizes)
    if unit and (low // unit + 1) * unit >= high:
        return False
    # Large sizes go first, for pruning. Those of one magnitude are mixed, so that the last few
    # reach many different sums.
    sizes = sorted(random.Random(0).sample(sizes, len(sizes)), key=int.bit_length, reverse=True)
    remaining = list(accumulate(reversed(sizes), initial=0))[::-1]
    seen: set[tuple[int, int]] = set()
    stack = [(0, 0)]
    while stack:
        state = depth, total = stack.pop()
        if total >= high or total + remaining[depth] <= low or state in seen:
            continue
        if total > low or len(seen) == search_limit:
            return True
        seen.add(state)
        branches = [(depth + 1, total), (depth + 1, total + sizes[depth])]
        # Sums are densest around half of what remains, so try first the branch that aims there.
        stack += branches if low + high - 2 * total > remaining[depth] else branches[::-1]
    return False

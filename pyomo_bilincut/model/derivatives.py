"""Values and exact sparse derivatives of a model's terms, in time that is linear in their number.

A term is a variable, or an operation on earlier terms. Those of one kind and depth are a batch,
which NumPy works out at once. Gradients go forward through the batches. The Hessian is a sum over
the operations: the weight of each, times its curvature, times the gradients of its two inputs.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.operators import OPERATORS
from pyomo_bilincut.core.rows import spans

# It stands for a derivative that is infinite, as a root's is at zero.
VERTICAL = 1e12


def _sums(places: Ints, values: Floats | Bools, count: int) -> Floats:
    return np.bincount(places, values, count).astype(float, copy=False)


def _finite(derivatives: Floats) -> Floats:
    if np.isfinite(derivatives).all():
        return derivatives
    return np.nan_to_num(derivatives, nan=VERTICAL, posinf=VERTICAL, neginf=-VERTICAL)


class Batch(NamedTuple):
    """Terms of one kind: "sum", "product" of two inputs, or a function in `OPERATORS`."""

    kind: str
    columns: slice
    # For each input, the term that takes it, counted within the batch, and its weight in a sum.
    inputs: Ints
    owners: Ints
    weights: Floats
    # For each term, the constant of a sum or the exponent of a power.
    numbers: Floats

    def values(self, known: Floats) -> Floats:
        inputs = known[self.inputs]
        if self.kind == "sum":
            return _sums(self.owners, self.weights * inputs, len(self.numbers)) + self.numbers
        if self.kind == "product":
            return inputs[::2] * inputs[1::2]
        return OPERATORS[self.kind].value(inputs, self.numbers)

    def partials(self, known: Floats) -> Floats:
        """For each input, the derivative of its term by it."""
        if self.kind == "sum":
            return self.weights
        if self.kind == "product":
            return _finite(known[self.inputs.reshape(-1, 2)[:, ::-1].ravel()])
        return _finite(OPERATORS[self.kind].slope(known[self.inputs], self.numbers))

    def curvatures(self, known: Floats) -> Floats | float:
        """A product's is that of a square."""
        if self.kind == "product":
            return 2.0
        return _finite(OPERATORS[self.kind].second(known[self.inputs], self.numbers))


class Jacobian:
    """The sparse Jacobian of weighted sums of terms. Its entries are sorted by row."""

    def __init__(self, terms: Tape, rows: Ints, columns: Ints) -> None:
        """Summand `k` is the term `columns[k]`, in the sum `rows[k]`."""
        self._slopes, self._summands = spans(terms.starts, columns)
        keys = rows[self._summands] * terms.size + terms.variables[self._slopes]
        keys, self._slots = np.unique(keys, return_inverse=True)
        self.rows, self.variables = np.divmod(keys, max(terms.size, 1))

    def values(self, weights: Floats | Bools, slopes: Floats | Bools) -> Floats:
        return _sums(self._slots, weights[self._summands] * slopes[self._slopes], len(self.rows))


class Tape:
    """The gradient of term `t` has entries for `variables[starts[t]:starts[t + 1]]`."""

    def __init__(self, size: int, batches: Sequence[Batch]) -> None:
        """The first `size` terms are the variables."""
        self.size, self.batches = size, batches
        self.count = batches[-1].columns.stop if batches else size
        self.starts, self.variables = np.arange(self.count + 1), np.arange(size)
        self.chain_rules: list[tuple[slice, Jacobian]] = []
        end = size
        for batch in batches:
            rule = Jacobian(self, batch.owners, batch.inputs)
            lengths = np.bincount(rule.rows, minlength=len(batch.numbers))
            self.starts[1:][batch.columns] = end + lengths.cumsum()
            entries = slice(end, end := end + len(rule.rows))
            if end > len(self.variables):
                self.variables = np.resize(self.variables, 2 * end)
            self.variables[entries] = rule.variables
            self.chain_rules.append((entries, rule))
        self.variables = self.variables[:end]
        self.term_of_entry = np.repeat(np.arange(self.count), np.diff(self.starts))
        self._last = Evaluation(self, np.full(size, np.nan))

    def at(self, point: Floats) -> Evaluation:
        """Callers ask for several things at one point, so the last is kept."""
        if (last := self._last).point.tobytes() != point.tobytes():
            last = self._last = Evaluation(self, point.astype(float))
        return last

    def moving(self, is_free: Bools, point: Floats) -> Bools:
        """The terms that change with the free variables, while the others stay at the point."""
        moves, is_zero = np.pad(is_free, (0, self.count - self.size)), self.at(point).values == 0
        for kind, columns, inputs, owners, _, numbers in self.batches:
            moves[columns] = _sums(owners, moves[inputs], len(numbers)) > 0
            if kind == "product":
                moves[columns] &= ~(is_zero[inputs] & ~moves[inputs]).reshape(-1, 2).any(axis=1)
        return moves

    @cached_property
    def _factors(self) -> tuple[Ints, Ints]:
        """The two inputs of each term that is curved. A function's are the same."""
        curved = (batch for batch in self.batches if batch.kind != "sum")
        inputs = [np.repeat(each.inputs, 1 if each.kind == "product" else 2) for each in curved]
        pairs = np.concatenate([np.empty(0, np.int64), *inputs])
        return pairs[::2], pairs[1::2]

    @property
    def hessian_cost(self) -> int:
        """The number of products that the Hessian adds up."""
        lengths, (first, second) = np.diff(self.starts), self._factors
        return int(lengths[first] @ lengths[second])

    @cached_property
    def hessian_plan(self) -> _HessianPlan:
        first, second = self._factors
        left, term = spans(self.starts, first)
        right, pair = spans(self.starts, second[term])
        left, term = left[pair], term[pair]
        x, y = self.variables[left], self.variables[right]
        keys = np.maximum(x, y) * self.size + np.minimum(x, y)
        keys, slots = np.unique(keys, return_inverse=True)
        rows, columns = np.divmod(keys, max(self.size, 1))
        return _HessianPlan(rows, columns, slots, term, left, right, np.where(x == y, 1.0, 0.5))


class _HessianPlan(NamedTuple):
    # The entries of the lower triangle.
    rows: Ints
    columns: Ints
    # For each product: its entry, its curved term, its two slopes and its factor.
    slots: Ints
    terms: Ints
    left: Ints
    right: Ints
    factors: Floats


class Evaluation:
    """The terms at one point. A value is not finite outside a domain."""

    def __init__(self, terms: Tape, point: Floats) -> None:
        self._terms, self.point = terms, point

    @cached_property
    def values(self) -> Floats:
        values = np.empty(self._terms.count)
        values[: len(self.point)] = self.point
        with np.errstate(all="ignore"):
            for batch in self._terms.batches:
                values[batch.columns] = batch.values(values)
        return values

    @cached_property
    def _partials(self) -> list[Floats]:
        with np.errstate(all="ignore"):
            return [batch.partials(self.values) for batch in self._terms.batches]

    @cached_property
    def slopes(self) -> Floats:
        """The entries of each term's gradient in turn."""
        slopes = np.ones(len(self._terms.variables))
        for (entries, rule), partials in zip(self._terms.chain_rules, self._partials, strict=True):
            slopes[entries] = rule.values(partials, slopes)
        return slopes

    @property
    def vertical(self) -> Bools:
        """The slopes that stand for infinite ones, or that one of those has made."""
        terms = self._terms
        found = np.zeros(len(terms.variables))
        for (entries, rule), partials in zip(terms.chain_rules, self._partials, strict=True):
            inherited = rule.values(partials != 0, found)
            found[entries] = (
                inherited + rule.values(abs(partials) == VERTICAL, self.slopes != 0) > 0
            )
        return found > 0

    def gradient(self, weights: Floats, slopes: Floats | None = None) -> Floats:
        """That of a weighted sum of the terms. Other `slopes` may stand for the true ones."""
        terms, slopes = self._terms, self.slopes if slopes is None else slopes
        return _sums(terms.variables, weights[terms.term_of_entry] * slopes, terms.size)

    def hessian(self, weights: Floats) -> Floats:
        """That of a weighted sum of the terms, at the entries of `Tape.hessian_plan`."""
        weights, bends, plan = weights.astype(float), [], self._terms.hessian_plan
        with np.errstate(all="ignore"):
            for batch, partials in zip(
                self._terms.batches[::-1], self._partials[::-1], strict=True
            ):
                own = weights[batch.columns]
                if batch.kind != "sum":
                    bends.append(own * batch.curvatures(self.values))
                np.add.at(weights, batch.inputs, own[batch.owners] * partials)
            products = self.slopes[plan.left] * self.slopes[plan.right] * plan.factors
            products *= np.concatenate([np.empty(0), *bends[::-1]])[plan.terms]
        return _sums(plan.slots, products, len(plan.rows))

"""The numbers that a solver is given.

A solver's tolerances are absolute. So rows and objectives of extreme size are multiplied by a
power of two, which is exact, and bounds that stand for infinity are left out. For Gurobi, each
hyperbola gets a weight of 1. For SCIP, a limit that looks rounded gives way by its last digit. The
variables keep their units, and the rest goes as it is written.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.hyperbolas import Hyperbolas
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.safety import LARGEST_BOUND
from pyomo_bilincut.core.tolerances import FEASIBILITY_TOLERANCE, HUGE
from pyomo_bilincut.model import sizes
from pyomo_bilincut.model.graph import GraphBuilder
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.modeling.problem import Problem

# A row is extreme if its unit is below the first, or its smallest coefficient above the second.
SMALL, LARGE = 2.0**-10, 2.0**14
# A small row is not scaled so far that its side passes this.
LARGEST_SIDE = 2.0**20
# A product, its factors and a switch.
MOST_HYPERBOLA_TERMS = 4
# A term matters if it can reach this share of its row's unit. With no bound it reaches the second.
PLAIN_EFFECT, FAR = 1e-7, 1e9
# A row is raised until each such term has this coefficient, by no more than the factor.
VISIBLE, MOST_LIFT = 1e-8, 2.0**14
# The same for a cost, which a solver takes for zero below its tolerance for reduced costs.
VISIBLE_COST, UNSEEN_COST = 1e-5, 1e-7
# A number with this many digits is taken for a rounded one. No more than the second are trusted.
ROUNDED_DIGITS, EXACT_DIGITS = 9, 14
# A model with no more rows than this is loaded whatever the clock says, so that its errors show.
PROMPT_ROWS = 500

Row = TypeVar("Row")


class OutOfTimeError(Exception):
    """The time limit passed while a solver was loaded."""


@dataclass(frozen=True, eq=False)
class Scaling:
    problem: Problem
    # An option that holds an objective value would lose its meaning.
    keeps_objective: bool = False
    # Every row with a unit below 1 is scaled up, and not only the extreme ones.
    is_strict: bool = False
    infinity: float = HUGE
    evens_hyperbolas: bool = False
    widens_rounded: bool = False
    is_out_of_time: Callable[[], bool] = bool

    def in_time(self, rows: Iterable[Row]) -> Iterator[Row]:
        for count, row in enumerate(rows):
            if count > PROMPT_ROWS and self.is_out_of_time():
                raise OutOfTimeError
            yield row

    def box(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return (
            np.where(lower <= -self.infinity, -np.inf, lower),
            np.where(upper >= self.infinity, np.inf, upper),
        )

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        problem = self.problem
        lower, upper = self._widened(problem.lower, problem.upper, problem.integer)
        if self.widens_rounded:
            share = self._rounding_of_coefficients * ~(problem.integer | (lower == upper))
            lower, upper = (
                lower * (1 - np.sign(lower) * share),
                upper * (1 + np.sign(upper) * share),
            )
        return self.box(lower, upper)

    @cached_property
    def _rounding_of_coefficients(self) -> Floats:
        """For each `y` in a row such as `y == 0.333333333*x**2`, the relative error of that row."""
        program, share = self.problem.program, np.zeros(len(self.problem.lower))
        has_product = program.rows.sum_by_row(program.rows.columns >= program.size) > 0
        rows = program.rows.take(has_product & (program.rows.lengths <= MOST_HYPERBOLA_TERMS))
        errors = rows.sum_by_row(_last_digit(rows.values) / abs(rows.values).clip(1e-300))
        errors[errors < 10.0 ** (1 - EXACT_DIGITS)] = 0.0  # A computed number is not rounded.
        is_plain = rows.columns < program.size
        np.maximum.at(share, rows.columns[is_plain], errors[rows.row_of_entry[is_plain]])
        return share

    def _widened(self, lower: Floats, upper: Floats, is_kept: Any = False) -> tuple[Floats, Floats]:
        """SCIP can drop a node where `y == f(x)` misses a limit on `y` only by its rounding."""
        problem = self.problem
        is_nonlinear = problem.program.products.size or not problem.extraction.complete
        if not (self.widens_rounded and is_nonlinear):
            return lower, upper
        moves = ~(is_kept | (lower == upper))
        return lower - moves * _last_digit(lower), upper + moves * _last_digit(upper)

    @cached_property
    def row_factors(self) -> Floats:
        program, rows = self.problem.program, self.problem.program.rows
        smallest, _ = sizes.extremes(rows, sizes.entry_sizes(program, rows))
        units = sizes.row_units(program, rows)
        if self.is_strict:  # The check of a solution also measures from a corner of the box.
            centred = sizes.centred(program)
            units = np.minimum(units, sizes.row_units(centred, centred.rows))
        factors = self._factors(units, np.minimum(smallest, units), rows.lower, rows.upper)
        factors *= _lift(self._faintest * factors, VISIBLE)
        return self._evened(factors) if self.evens_hyperbolas else factors

    @cached_property
    def _reach(self) -> Floats:
        program = self.problem.program
        with np.errstate(invalid="ignore"):
            reach = program.columns_at(np.maximum(abs(program.lower), abs(program.upper)))
        return np.nan_to_num(reach, posinf=FAR)

    @cached_property
    def _faintest(self) -> Floats:
        """Each row's smallest coefficient among the terms that matter."""
        program, rows = self.problem.program, self.problem.program.rows
        effect = abs(rows.values) * self._reach[rows.columns]
        matters = effect > PLAIN_EFFECT * sizes.row_units(program, rows)[rows.row_of_entry]
        least, _ = sizes.extremes(rows, abs(rows.values), matters)
        return np.where(least > 0, least, np.inf)

    def with_a_coefficient_below(self, least: float) -> str | None:
        """The name of a constraint or objective where a solver would lose a term that matters."""
        problem, program = self.problem, self.problem.program
        for row in np.flatnonzero(self._faintest * self.row_factors <= least).tolist():
            return str(program.row_names[row])
        if self._faintest_cost * self.objective_factor <= (least and UNSEEN_COST):
            return problem.model.objective_name
        graph = problem.model.graph
        factors = [*(factor for factor, _, _ in self.nonlinear), self.objective_factor]
        for curved, factor in zip(problem.model.graph_rows, factors, strict=False):
            if graph[curved.body].kind != "sum":
                continue
            _, smallest = problem.sizes_of(curved.body)
            for term in graph[curved.body].arguments if factor * smallest <= least else ():
                is_faint = factor * sizes.expression_sizes(graph, term)[1] <= least
                low, high = problem.ranges(term)
                if is_faint and factor * (high - low) > PLAIN_EFFECT:
                    return curved.name
        return None

    def _evened(self, factors: Floats) -> Floats:
        program = self.problem.program
        box = Box.of(program)
        hyperbolas, rows = Hyperbolas.among(program.rows, box), program.rows
        # A row such as `0.2*x*y >= 3*on` becomes a hyperbola in Gurobi's own presolve or tree.
        is_product = rows.columns >= program.size
        weight = rows.sum_by_row(abs(rows.values) * is_product)
        is_like = (rows.sum_by_row(is_product) == 1) & (rows.lengths <= MOST_HYPERBOLA_TERMS)
        is_like &= (rows.lower < rows.upper) & (rows.extreme_sizes()[1] < LARGEST_BOUND * weight)
        is_like[hyperbolas.rows] = False
        factors[is_like] = np.maximum(
            factors[is_like], np.exp2(-np.floor(np.log2(weight[is_like])))
        )
        present, even = factors[hyperbolas.rows], 1.0 / hyperbolas.weight
        # On a wide box, a weight that rounds to just below 1 is still misjudged.
        even = np.where(even * hyperbolas.weight < 1, np.nextafter(even, np.inf), even)
        # A larger weight does harm only with a missing bound, and a smaller row holds less well.
        may_shrink = np.isinf(hyperbolas.most(box)) & (not self.is_strict)
        factors[hyperbolas.rows] = np.where(may_shrink, even, np.maximum(even, present))
        return factors

    @cached_property
    def rows(self) -> Rows:
        rows, factors = self.problem.program.rows, self.row_factors
        lower, upper = self._widened(rows.lower, rows.upper)
        lower, upper = self.box(factors * lower, factors * upper)
        values = rows.values * factors[rows.row_of_entry]
        return replace(rows, values=values, lower=lower, upper=upper)

    @cached_property
    def objective_factor(self) -> float:
        if self.keeps_objective:
            return 1.0
        unit, smallest = sizes.objective_sizes(self.problem.model)
        factor = replace(self, is_strict=False)._factors(unit, smallest, 0.0, 0.0)
        return float(factor * _lift(self._faintest_cost * factor, VISIBLE_COST))

    @cached_property
    def _faintest_cost(self) -> float:
        cost, unit = abs(self.problem.program.cost), sizes.objective_unit(self.problem.model)
        return float(cost[cost * self._reach > FEASIBILITY_TOLERANCE * unit].min(initial=np.inf))

    @property
    def objective_weight(self) -> float:
        """From a value to minimise to the solver's, which has the model's own sense."""
        return -self.objective_factor if self.problem.extraction.maximize else self.objective_factor

    @cached_property
    def nonlinear(self) -> list[tuple[float, float, float]]:
        """The factor of each row outside the program, and its sides after that."""
        rows = self.problem.model.nonlinear
        numbers = [(*self.problem.sizes_of(row.body), row.lower, row.upper) for row in rows]
        units, smallest, lower, upper = np.reshape(numbers, (-1, 4)).T
        factors = self._factors(units, smallest, lower, upper)
        sides = self.box(*(factors * side for side in self._widened(lower, upper)))
        return list(zip(*(each.tolist() for each in (factors, *sides)), strict=True))

    @cached_property
    def model(self) -> Model:
        """The problem's model with these numbers."""
        model, program = self.problem.model, self.problem.program
        graph, goal = GraphBuilder(model.graph), self.objective_factor

        def times(factor: float, node: int) -> int:
            return graph.apply("product", graph.constant(factor), node)

        nonlinear = [
            row._replace(body=times(factor, row.body), lower=lower, upper=upper)
            for row, (factor, lower, upper) in zip(model.nonlinear, self.nonlinear, strict=True)
        ]
        objective = None if model.objective is None else times(goal, model.objective)
        lower, upper = self.bounds
        program = replace(program, lower=lower, upper=upper, rows=self.rows)
        program = replace(program, cost=goal * program.cost, offset=goal * program.offset)
        return replace(
            model, program=program, graph=graph.graph(), nonlinear=nonlinear, objective=objective
        )

    @property
    def rescales(self) -> bool:
        factors = [self.objective_factor, *(factor for factor, _, _ in self.nonlinear)]
        return bool((np.append(self.row_factors, factors) != 1).any())

    def gives_other_numbers(self, other: Scaling) -> bool:
        def numbers(scaling: Scaling) -> Floats:
            rows, nonlinear = scaling.rows, np.ravel(scaling.nonlinear)
            parts = [*scaling.bounds, scaling.row_factors, rows.lower, rows.upper, nonlinear]
            return np.concatenate(parts)

        return not np.array_equal(numbers(self), numbers(other))

    def _factors(self, unit: Any, smallest: Any, lower: Any, upper: Any) -> Any:
        side = np.minimum(np.abs(lower), np.abs(upper))
        side = np.where(side < HUGE * unit, side, 0.0)
        wanted = np.minimum(np.maximum(unit, side / LARGEST_SIDE), 1.0)
        size = np.where(wanted < (1.0 if self.is_strict else SMALL), wanted, 1.0)
        size = np.where((smallest > LARGE) & (smallest < math.inf), smallest, size)
        return np.exp2(-np.floor(np.log2(size)))


def _last_digit(numbers: Floats) -> Floats:
    """One unit in the last decimal place of each number that looks rounded, or else 0."""
    return np.reshape([*map(_last_digit_of, np.ravel(numbers).tolist())], np.shape(numbers))


@lru_cache(maxsize=1024)
def _last_digit_of(number: float) -> float:
    if not math.isfinite(number) or number == round(number):
        return 0.0
    mantissa, exponent = f"{abs(number):.{EXACT_DIGITS}e}".split("e")
    digits = min(len(mantissa.rstrip("0")) - 1, EXACT_DIGITS)
    return 10.0 ** (int(exponent) + 1 - digits) if digits >= ROUNDED_DIGITS else 0.0


def _lift(size: Any, wanted: float) -> Any:
    return np.minimum(np.exp2(np.ceil(np.log2(wanted / np.minimum(size, wanted)))), MOST_LIFT)

"""The conic relaxation of a program in the entries of its network, and what its duals prove.

It is in the model's own units. Its columns are the program's, the entries, and the constant 1.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.matrices import sparse
from pyomo_bilincut.core.mccormick import CEILINGS, FLOORS, envelope
from pyomo_bilincut.core.program import Infeasible, QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.tolerances import CROSSING_TOLERANCE, ROUNDING
from pyomo_bilincut.relaxation.envelopes import FIRST_LINES
from pyomo_bilincut.relaxation.proof import proved_bound
from pyomo_bilincut.separation.phasors.cones import cones_of, rotated
from pyomo_bilincut.separation.phasors.network import (
    IMAGINARY,
    ONE,
    REAL,
    Form,
    MatrixEntry,
    Network,
)
from pyomo_bilincut.separation.semidefinite import conic, interior

# A proof gives way by this share of its terms, for the rounding in the forms, cones and duals.
MARGIN = 1e-11
# A loss of this share of the value is not worth exact arithmetic.
SPARE = 1e-2
# A row with a smaller share of the largest dual is not blamed for a conflict.
LEAST_BLAME = 1e-4
SETTINGS = {
    # With its defaults, the factors often break down on a network's nearly dependent equations.
    "dynamic_regularization_enable": False,
    "static_regularization_constant": 1e-7,
    # Shorter steps need fewer iterations here, and further refinement doubles the time of each.
    "max_step_fraction": 0.9,
    "iterative_refinement_max_iter": 1,
    "tol_gap_rel": 2e-6,
    "tol_feas": 1e-7,
}
# Up to this clique, the plain factorisation is quicker than the one by dense blocks.
SMALL_CLIQUE = 10
# For the range of an entry.
ROUGH = {"tol_gap_abs": 1e-3, "tol_feas": 1e-5}
# A column up to this size keeps its unit.
PLAIN_SIZE = 16.0
# Making the relaxation and its proof costs as much as so many iterations with no clique.
SETUP_ITERATIONS = 20
# With more, the factors fill in between the blocks, and each block costs more.
FEW_CLIQUES = 200


def block_work(nodes: int) -> float:
    """A complex block is a real one of twice the order, and overlaps with its neighbours."""
    return 2 * interior.block_work(2 * nodes - 1)


def predicted_work(program: QuadraticProgram, cliques: list[Ints]) -> float:
    return _setup_work(program) + interior.USUAL_ITERATIONS * _iteration_work(program, cliques)


def _setup_work(program: QuadraticProgram) -> float:
    return SETUP_ITERATIONS * _iteration_work(program, [])


def _iteration_work(program: QuadraticProgram, cliques: list[Ints]) -> float:
    blocks = sum(block_work(len(clique)) for clique in cliques)
    blocks *= max(len(cliques) / FEW_CLIQUES, 1.0) ** 0.5
    return blocks + interior.ENTRY_WORK * len(program.rows.values)


class NetworkRelaxation:
    @collector_paused()
    def __init__(
        self, program: QuadraticProgram, box: Box, network: Network, cliques: list[Ints]
    ) -> None:
        self._program, self._box, width = program, box, len(program.cost)
        self._is_replaced = np.isin(np.arange(width), list(network.forms))
        cones = cones_of(network, [clique.tolist() for clique in cliques])
        forms = [network.forms.get(column, {column: 1.0}) for column in range(width)]
        keys = (key for group in (forms, *cones.values()) for form in group for key in form)
        entries = sorted({key for key in keys if isinstance(key, MatrixEntry)})
        self._place = {key: at for at, key in enumerate([*range(width), *entries, ONE])}
        ends = np.array([*map(network.range_of, entries), (1.0, 1.0)]).T
        self._lower, self._upper = np.hstack([box.ranges, ends])
        self._work = _iteration_work(program, cliques)
        method = "faer" if max(map(len, cliques), default=0) > SMALL_CLIQUE else "qdldl"
        self._settings = SETTINGS | {"direct_solve_method": method}
        self._substitution = self._matrix(forms)

        rows = Rows.stack([program.rows, _envelopes(program, box, ~self._is_replaced)])
        shape = len(rows), width
        self._original = sparse.csr_array((rows.values, rows.columns, rows.starts), shape)
        matrix = sparse.csr_array(self._original @ self._substitution)
        matrix.eliminate_zeros()
        self.rows = Rows(matrix.indptr, matrix.indices, matrix.data, rows.lower, rows.upper)
        self._cost = program.cost @ self._substitution

        # Any other square is held above its parabola. Those cones come last, and are in no cut.
        squares = [
            (column, forms[x], max(-box.lower[x], box.upper[x], 1.0))
            for column, (x, y) in enumerate(program.products.tolist(), program.size)
            if x == y and box.bounded[x] and column not in network.forms
        ]
        # The cones imply these columns' bounds, which would only slow the solver down.
        is_free = np.array([False] * width + [key.i != key.j for key in entries] + [False])
        is_free[[column for column, _, _ in squares]] = True
        self._ends = np.where(is_free, [[-np.inf], [np.inf]], [self._lower, self._upper])
        # Discs halve the time. Beside cliques they gain less, and cost the bound a digit.
        discs = Rows.of([]) if cliques else _discs(rows, program, box, self._is_replaced)
        roots = program.products[discs.columns - program.size, 0]
        radii = np.sqrt(discs.upper[discs.row_of_entry] / discs.values)
        for end, sign in zip(self._ends, (-1, 1), strict=True):
            end[roots[sign * end[roots] >= (1 - MARGIN) * radii]] = sign * np.inf
        ties = self._matrix([{column: 1.0} | root for column, root, _ in squares])
        is_used = self._joined_to_network(sparse.vstack([matrix, ties]))
        is_used[discs.columns] = False
        parabolas = [
            form
            for column, root, size in squares
            if is_used[column]
            for form in rotated({column: 1 / size}, {ONE: size}, root)
        ]
        for (x, y), (a, b) in zip(roots.reshape(-1, 2), radii.reshape(-1, 2), strict=True):
            parabolas += [{ONE: 1.0}, {x: 1 / a}, {y: 1 / b}] if is_used[x] else []
        groups = [*cones.items(), ((conic.SECOND_ORDER, 3), parabolas)]
        self._cones = [conic.Cones(*key, self._matrix(group)) for key, group in groups]
        self._used = np.flatnonzero(is_used)
        self._kept = self.rows.sum_by_row(is_used[matrix.indices]) > 0

    def _matrix(self, forms: list[Form]) -> Any:
        starts = np.cumsum([0, *map(len, forms)])
        columns = np.array([self._place[key] for form in forms for key in form], np.int64)
        values = np.array([weight for form in forms for weight in form.values()], float)
        return sparse.csr_array((values, columns, starts), (len(forms), len(self._place)))

    def _joined_to_network(self, matrix: Any) -> Bools:
        """The columns that rows link to an entry or the cost. Angles and their waves are not."""
        from scipy.sparse.csgraph import connected_components

        graph = sparse.block_array([[None, matrix.T], [matrix, None]])
        labels = connected_components(graph, directed=False)[1][: matrix.shape[1]]
        is_seed = (np.arange(len(labels)) >= len(self._program.cost)) | (self._cost != 0)
        is_seed[
            [self._place[key.switch] for key in self._place if isinstance(key, MatrixEntry)]
        ] = True
        return np.isin(labels, labels[is_seed])[:-1]

    def solve(self, budget: Budget, cost: Floats | None = None) -> conic.PrimalDual | None:
        """Its point has NaN for the columns that are not linked."""
        settings = self._settings if cost is None else self._settings | ROUGH
        cost, kept = self._cost if cost is None else cost, self._kept
        used, rows, units = self._used, self.rows.take(kept), self._units()
        row_units = rows.with_values(units[rows.columns]).extreme_sizes()[1]
        rows = rows.with_values(rows.values * units[rows.columns]).scaled(1 / row_units)
        rows = replace(rows, columns=used.searchsorted(rows.columns))
        scaling = sparse.diags_array(units).tocsr()[:, np.append(used, -1)]
        cones = [each._replace(forms=each.forms @ scaling) for each in self._cones]
        lower, upper = (self._ends / units)[:, used]
        cost = cost[used] * units[used]
        unit = np.abs(cost).max() or 1.0
        allowed = int(min(interior.MAX_ITERATIONS, budget.left / self._work))
        limits = {"max_iter": allowed, "time_limit": budget.seconds_left}
        found = conic.solve(rows, lower, upper, cost / unit, cones, settings | limits)
        count = found.iterations if found else allowed
        budget.charge(interior.ITERATIONS, _setup_work(self._program) + count * self._work)
        if found is None:
            return None
        point, duals = np.full(len(self._cost), np.nan), np.zeros(len(self.rows))
        point[used], duals[kept] = units[used] * found.point, unit * found.duals / row_units
        inside = [unit * each.projected(z) for each, z in zip(cones, found.cone_duals, strict=True)]
        return found._replace(point=point, duals=duals, cone_duals=inside)

    def _units(self) -> Floats:
        """1 for each column, unless most variables are large, as powers in kilowatts are."""
        program, reach = self._program, np.maximum(-self._lower, self._upper)
        own = reach[self._used[self._used < program.size]]
        usual = np.median(np.append(own[own < np.inf], 1.0))
        sizes = np.maximum(np.minimum(reach[: program.size], usual) / PLAIN_SIZE, 1.0)
        entries = np.maximum(reach[len(program.cost) :] / PLAIN_SIZE, 1.0)
        return np.exp2(np.floor(np.log2(np.append(program.columns_at(sizes), entries))))

    def product(self, solution: conic.PrimalDual, i: int, j: int) -> complex:
        """The solution's value for `V[i]*conj(V[j])`, of a node or an edge."""
        places = (self._place.get(MatrixEntry(i, j, part)) for part in (REAL, IMAGINARY))
        return complex(*(0.0 if place is None else solution.point[place] for place in places))

    def unit_point(self, solution: conic.PrimalDual) -> Floats:
        """For the LP. A column that this relaxation lacks is in the middle of the box."""
        box, size, known = self._box, self._program.size, self._substitution @ solution.point
        middle = box.model_point(np.where(box.bounded, 0.5, 0.0))
        levels = np.where(np.isnan(known[:size]), middle, known[:size])
        columns = np.where(np.isnan(known), self._program.columns_at(levels), known)
        return np.clip(box.to_model.old_point(columns), *box.unit_ranges)

    def least(self, form: Form, budget: Budget) -> float:
        """A proved bound on a sum of entries."""
        found = self.solve(budget, cost := self._matrix([form]).toarray()[0])
        return self._proved(found, 0 * self._program.cost, cost) if found else -np.inf

    def proved_bound(self, solution: conic.PrimalDual) -> float:
        """On the objective. Raises `Infeasible` if the duals show that there is no point."""
        offset = self._program.offset
        return self._proved(solution, self._program.cost, 0.0) + offset - ROUNDING * abs(offset)

    def _proved(self, solution: conic.PrimalDual, cost: Floats, of_entries: Any) -> float:
        rows, duals, counts = self.rows, solution.duals, not solution.is_infeasible
        rest, margin = self._less_cones(counts * cost, solution, len(self._cones))
        rest += counts * of_entries
        spare = SPARE * abs(np.nansum(self._cost * solution.point))
        bound = proved_bound(rows, self._lower, self._upper, rest, duals, spare) - margin
        if counts:
            return bound
        # A point that breaks each row by no more than the tolerance is a solution.
        weights = np.abs(duals) * np.maximum(rows.extreme_sizes()[1], 1.0)
        if bound > CROSSING_TOLERANCE * weights.sum():
            own = weights[: len(self._program.rows)]
            raise Infeasible(np.flatnonzero(own > LEAST_BLAME * own.max()).tolist())
        return -np.inf

    def cut(self, solution: conic.PrimalDual) -> Rows:
        """A row over the program's columns, which gives an LP what the network's cones prove.

        On the products it is dense, and its terms cancel across strong lines. So the equations are
        added at their prices, which leaves little but the outputs and the congested flows.
        """
        width, count = len(self._program.cost), len(self._cones) - 1
        weights = (self._program.cost - solution.duals @ self._original) * self._is_replaced
        weights -= self._less_cones(weights, solution, count)[0][:width]
        rest, margin = self._less_cones(weights, solution, count)
        side = proved_bound(Rows.of([]), self._lower, self._upper, rest, np.empty(0), np.inf)
        rows, reach = self._program.rows, self._box.reach
        sizes = rows.magnitude(reach)
        is_added = (rows.lower == rows.upper) & np.isfinite(sizes)
        rows, prices = rows.take(is_added), solution.duals[: len(rows)][is_added]
        weights += rows.combined(prices, width)
        side += prices @ rows.lower - MARGIN * np.abs(prices) @ sizes[is_added]
        used = np.flatnonzero(weights)
        return Rows.of([(used, weights[used], side - margin, np.inf)])

    def _less_cones(
        self, cost: Floats, solution: conic.PrimalDual, count: int
    ) -> tuple[Floats, float]:
        """The cost less what the first cones show to be at least zero, and the margin for that."""
        rest = cost @ self._substitution
        sizes = (np.abs(cost) + np.abs(solution.duals) @ abs(self._original)) * self._is_replaced
        sizes = sizes @ abs(self._substitution)
        for cones, duals in zip(self._cones[:count], solution.cone_duals, strict=False):
            rest, sizes = rest - duals @ cones.forms, sizes + np.abs(duals) @ abs(cones.forms)
        reach = np.maximum(-self._lower, self._upper)
        return rest, MARGIN * float(sizes[sizes > 0] @ reach[sizes > 0])


def _discs(rows: Rows, program: QuadraticProgram, box: Box, is_replaced: Bools) -> Rows:
    """The rows `a*p**2 + b*q**2 <= c` whose squares stand nowhere else. One cone does for each."""
    is_lone = (np.bincount(rows.columns, minlength=len(program.cost)) == 1) & (program.cost == 0)
    x, y = program.products.T
    is_lone &= np.append(np.zeros(program.size, bool), (x == y) & box.bounded[x] & ~is_replaced[x])
    count = rows.sum_by_row((is_lone & ~is_replaced)[rows.columns] & (rows.values > 0))
    has_radius = (rows.lower <= 0) & (rows.upper > 0) & (rows.upper < np.inf)
    return rows.take((count == 2) & (rows.lengths == 2) & has_radius)


def _envelopes(program: QuadraticProgram, box: Box, is_plain: Bools) -> Rows:
    """Those of the products and functions that are no part of the network."""
    ends, functions = np.array([box.lower, box.upper]), program.functions
    is_product = is_plain[program.size :] & np.not_equal(*program.products.T)
    # A square needs its secant only if a row or the cost pushes it up.
    sides, is_pushed = program.rows.one_sided(), program.cost < 0
    is_pushed[sides.columns[(sides.values > 0) & (sides.lower > -np.inf)[sides.row_of_entry]]] = 1
    is_capped = is_product | (is_plain & is_pushed)[program.size :]
    parts = [envelope(ends, program.products, np.flatnonzero(is_capped), CEILINGS[0])]
    for corner in (CEILINGS[1], *FLOORS):
        parts.append(envelope(ends, program.products, np.flatnonzero(is_product), corner))
    # A wave that is only a factor of the network's products needs no line.
    named = program.rows.columns, np.flatnonzero(program.cost), functions.arguments
    used = np.concatenate([*named, program.products[is_plain[program.size :]].ravel()])
    for share in FIRST_LINES if np.isin(functions.results, used).any() else ():
        at = functions.spread(box.lower, box.upper, share)
        parts += [functions.lines(box.lower, box.upper, at, sign) for sign in (1.0, -1.0)]
    return Rows.stack(parts)

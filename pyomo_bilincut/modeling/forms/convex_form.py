"""The block that makes a model convex, for `bilincut.relax`.

A row that is convex as written stays. Any other quadratic row is deactivated, and copied with a
McCormick variable for each product. A convex row is copied too where it shares a product with a
copy or a cut, since it then limits that variable. Only the envelopes that some row pushes a
variable against are written: size-limited licences count every row.

A row that is not quadratic is copied with a variable for each nonlinear part, and a function is
held between its secants and some tangents. A power network also gets its cones.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.contrib.piecewise import PiecewiseLinearFunction
from pyomo.core import (
    Constraint,
    ConstraintList,
    NonNegativeReals,
    NonPositiveReals,
    Objective,
    RangeSet,
    Reals,
    Reference,
    UnitInterval,
    Var,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.range import NumericRange

from pyomo_bilincut.arrays import Bools, Floats, Ints
from pyomo_bilincut.core.box import product_ranges
from pyomo_bilincut.core.collector import collector_paused
from pyomo_bilincut.core.convexity import Shape, is_convex, row_shape
from pyomo_bilincut.core.cuts import MINOR, LinearCut
from pyomo_bilincut.core.mccormick import CEILINGS, FLOORS, envelope
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.core.safety import clear_of_zero
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.core.tolerances import HUGE
from pyomo_bilincut.errors import ModelError
from pyomo_bilincut.modeling.forms.columns import Columns, weighted_sum
from pyomo_bilincut.modeling.forms.cut_block import CutBlock, write_cuts
from pyomo_bilincut.modeling.forms.network_form import tied_columns, write_network
from pyomo_bilincut.modeling.forms.relaxed_parts import add_parts, function_lines
from pyomo_bilincut.modeling.forms.selection import cuts_to_write, with_bounds_on
from pyomo_bilincut.modeling.intake import components
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.whole_model import require_one_objective
from pyomo_bilincut.modeling.writer import relation
from pyomo_bilincut.separation.phasors.network import Network

# The cone of a minor is too thin for a solver where a variable is this many ranges from zero.
FARTHEST_CONE = 10.0

_INTERVALS: dict[tuple[float | None, float | None], Any] = {
    (None, None): Reals,
    (0, None): NonNegativeReals,
    (None, 0): NonPositiveReals,
    (0, 1): UnitInterval,
}


def require_boundable(extraction: Extraction) -> None:
    """Refuse an objective that is not read: the convex model's optimum would bound nothing."""
    require_one_objective(extraction.objectives)
    if extraction.program.has_objective or extraction.objective is None:
        return
    raise ModelError(
        f"No convex model can be made that bounds the objective '{extraction.objective.name}', as "
        f"{extraction.why_unread(extraction.objective)}. Give that part a bounded variable, "
        "defined in a constraint. If it holds only fixed variables, "
        "pass assume_fixed_vars_permanent=True."
    )


def build_convex_block(
    model: BlockData,
    extraction: Extraction,
    strengthening: Strengthening,
    network: Network | None,
    *,
    relax_integers: bool,
) -> CutBlock:
    """The block, not yet on any model. Its ledger lists what must change on `model`."""
    block = CutBlock(concrete=True)
    with collector_paused():
        _ConvexWriter(block, extraction, strengthening).write(network)
    rows = (owner for owner in extraction.factorised if owner is not extraction.objective)
    block.ledger.deactivated += [*rows, *extraction.nonlinear, *extraction.other]
    # They constrain nothing by themselves, but Pyomo's writers refuse them.
    block.ledger.deactivated += model.component_data_objects(PiecewiseLinearFunction, active=True)
    _keep_in_sight(block, extraction)
    if relax_integers:
        own = (data for var in components.every(model, Var) for data in var.values())
        _relax_domains(block, ComponentSet([*own, *extraction.variables]))
    return block


class _ConvexWriter:
    def __init__(
        self, block: CutBlock, extraction: Extraction, strengthening: Strengthening
    ) -> None:
        self._block = block
        self._extraction = extraction
        self._program = extraction.program
        self._strengthening = strengthening
        parts: list[Any] = []
        if extraction.first_auxiliary < extraction.model.size:
            self._strengthening, parts = add_parts(block, extraction, strengthening)
        self._exact = Columns(extraction, parts)
        self._quadratic_count = len(extraction.quadratic_rows)

    def write(self, network: Network | None) -> None:
        program = self._program
        # The objective is treated as one more row, the last, that is pushed down.
        used = np.flatnonzero(program.cost)
        rows = [program.rows[row] for row in range(len(program.rows))]
        is_kept = np.array(
            [row_shape(program, row) <= Shape.STANDARD_CONE for row in rows]
            + [is_convex(*program.quadratic_part(used, program.cost[used]))]
        )
        is_kept[self._quadratic_count : -1] = False
        is_kept[-1] &= not self._extraction.has_factorised_objective
        rows.append((used, program.cost[used], -math.inf, 0.0))
        cuts = [
            cut.row
            for cut in cuts_to_write(self._strengthening, conic=True)
            if isinstance(cut, LinearCut)
        ]
        cuts += [tied_columns(network)] if network else []
        matrix = Rows.of(rows + cuts)
        is_copied = _sharing_products(program, matrix, np.r_[~is_kept, np.ones(len(cuts), bool)])

        self._write_products(matrix, is_copied)
        self._block.linearized = ConstraintList(starting_index=0)
        self._block.convex_sides = ConstraintList(starting_index=0)
        for row in np.flatnonzero(is_copied[: len(program.rows)]).tolist():
            self._copy_row(row, is_kept[row])
        if is_copied[len(program.rows)]:
            self._copy_objective(used, is_kept[-1])
        self._write_minors()
        if network:
            write_network(self._block, network, self._linear)
        if len(program.functions):
            self._write_lines(matrix)
        # The parts have their derived bounds already.
        is_own = np.arange(program.size) < len(self._extraction.variables)
        found = with_bounds_on(self._strengthening, program, is_own)
        write_cuts(self._block, self._extraction, found, self._linear, conic=True)

    def _write_lines(self, matrix: Rows) -> None:
        lines = function_lines(self._program, self._strengthening, matrix)
        for columns, values, side, _ in map(lines.__getitem__, range(len(lines))):
            self._block.envelopes.add(weighted_sum(self._linear, columns, values) >= side)

    def _linear(self, column: int) -> Any:
        size = self._program.size
        return self._exact(column) if column < size else self._block.product[column - size]

    def _write_products(self, matrix: Rows, is_copied: Bools) -> None:
        block, program = self._block, self._program
        row = matrix.row_of_entry
        entries = is_copied[row] & (matrix.columns >= program.size)
        has_lower, has_upper = np.isfinite(matrix.lower[row]), np.isfinite(matrix.upper[row])
        pushed_up, pushed_down = (
            set((matrix.columns[entries & is_pushed] - program.size).tolist())
            for is_pushed in (
                np.where(matrix.values > 0, has_lower, has_upper),
                np.where(matrix.values > 0, has_upper, has_lower),
            )
        )
        block.product = Var(sorted(pushed_up | pushed_down))
        block.envelopes = ConstraintList(starting_index=0)
        self._write_envelopes(*(np.array(sorted(ids), int) for ids in (pushed_up, pushed_down)))

    def _write_envelopes(self, pushed_up: Ints, pushed_down: Ints) -> None:
        block, program = self._block, self._program
        ends = np.array([self._strengthening.lower, self._strengthening.upper])
        ranges = np.column_stack(product_ranges(ends[0], ends[1], program.products))
        for product, w in block.product.items():
            w.bounds = tuple(end if abs(end) < HUGE else None for end in ranges[product].tolist())

        x, y = program.products.T
        # A variable with two values has the secant for its square.
        is_secant = (x == y) & program.integer[x] & (ends[1, x] - ends[0, x] == 1)
        is_secant &= ends[0, x] == np.round(ends[0, x])
        for product in pushed_down[((x == y) & ~is_secant)[pushed_down]].tolist():
            block.envelopes.add(self._exact(program.size + product) <= block.product[product])
        secants = envelope(ends, program.products, pushed_down[is_secant[pushed_down]], CEILINGS[0])
        parts = [secants.with_values(-secants.values).between(-secants.lower, secants.upper)]
        parts.append(envelope(ends, program.products, pushed_up, CEILINGS[0]))
        for chosen, corner in ((pushed_up, CEILINGS[1]), *((pushed_down, at) for at in FLOORS)):
            parts.append(envelope(ends, program.products, chosen[(x != y)[chosen]], corner))
        rows = Rows.stack(parts)
        # At the origin the plane is a bound of the product's variable already.
        is_usable = (rows.lengths > 1) & (np.maximum(rows.extreme_sizes()[1], -rows.lower) < HUGE)
        sides = clear_of_zero(rows.lower)
        for row in np.flatnonzero(is_usable & (rows.lower < HUGE)).tolist():
            block.envelopes.add(weighted_sum(self._linear, *rows[row][:2]) >= float(sides[row]))

    def _copy_row(self, row: int, is_kept: bool) -> None:
        block, source = self._block, self._extraction.constraints[row]
        columns, values, lower, upper = self._program.rows[row]
        body = weighted_sum(self._linear, columns, values)
        if not len(columns):  # Its terms cancel.
            return
        block.linearized.add(relation(float(lower), body, float(upper)))
        if not is_kept and row < self._quadratic_count:
            block.ledger.deactivated.append(source)
        # A convex side holds the copy's products up. Of squares alone, the envelopes do.
        pairs, weights = self._program.quadratic_part(columns, values)
        has_cross_terms = (pairs[:, 0] != pairs[:, 1]).any()
        for sign, side in ((1.0, upper), (-1.0, -lower)):
            if side < math.inf and has_cross_terms and is_convex(pairs, sign * weights):
                block.convex_sides.add(self._link(columns, sign * values))

    def _link(self, columns: Ints, values: Floats) -> Any:
        """The products of a convex form are at most their variables, together."""
        is_product = columns >= self._program.size
        form = columns[is_product], values[is_product]
        return weighted_sum(self._exact, *form) <= weighted_sum(self._linear, *form)

    def _write_minors(self) -> None:
        """The rotated cone that each cut of that kind is near."""
        program, product, box = (
            self._program,
            self._block.product,
            self._strengthening.box(self._program),
        )
        self._block.minors = ConstraintList(starting_index=0)
        cuts = [cut.columns for cut in self._strengthening.linear_cuts if cut.kind == MINOR]
        columns = program.product_columns() if cuts else {}
        is_near_zero = box.reach[: program.size] <= FARTHEST_CONE * (box.upper - box.lower)
        for column in sorted({k for cut in cuts for k in cut.tolist() if k >= program.size}):
            x, y = program.products[column - program.size].tolist()
            xx, xy, yy = (
                k - program.size for k in (columns[x].get(x, 0), column, columns[y].get(y, 0))
            )
            if x != y and xx in product and yy in product and is_near_zero[[x, y]].all():
                self._block.minors.add(product[xy] * product[xy] <= product[xx] * product[yy])

    def _copy_objective(self, columns: Ints, is_convex_goal: bool) -> None:
        block, program, objective = self._block, self._program, self._extraction.objective
        assert objective is not None
        cost = program.cost[columns]
        linear = weighted_sum(self._linear, columns, cost) + program.offset
        goal = -linear if self._extraction.maximize else linear
        block.objective = Objective(expr=goal, sense=objective.sense)
        block.ledger.deactivated.append(objective)
        if is_convex_goal:
            # The copy is then never better than the objective as written.
            block.objective_link = Constraint(expr=self._link(columns, cost))


def _sharing_products(program: QuadraticProgram, matrix: Rows, chosen: Bools) -> Bools:
    """The `chosen` rows, and those linked to them by a chain of shared products."""
    is_product = matrix.columns >= program.size
    has_side = np.isfinite(matrix.lower) | np.isfinite(matrix.upper)
    is_shared = np.zeros(len(program.cost), bool)
    while True:
        is_shared[matrix.columns[is_product & chosen[matrix.row_of_entry]]] = True
        grown = chosen | (has_side & (matrix.sum_by_row(is_shared[matrix.columns]) > 0))
        if (grown == chosen).all():
            return chosen
        chosen = grown


def _keep_in_sight(block: CutBlock, extraction: Extraction) -> None:
    """Some interfaces miss a variable of a deactivated Disjunct, though other rows use it."""
    dropped = ComponentSet(extraction.other)
    hidden = [
        variable
        for variable in (extraction.variables if dropped else [])
        if any(owner in dropped for owner in components.enclosing_blocks(variable))
    ]
    if hidden:
        block.disjunct_variables = Reference(hidden)


def _relax_domains(block: CutBlock, variables: ComponentSet) -> None:
    """Each gets the interval that its domain spans, so that its own bounds need no change."""
    intervals = dict(_INTERVALS)
    for variable in variables:
        if variable.is_continuous():
            continue
        ends = variable.domain.bounds()
        if ends not in intervals:
            intervals[ends] = RangeSet(ranges=(NumericRange(*ends, 0),))
            block.add_component(f"interval_{len(intervals) - len(_INTERVALS)}", intervals[ends])
        block.ledger.domains.append((variable, variable.domain, intervals[ends]))

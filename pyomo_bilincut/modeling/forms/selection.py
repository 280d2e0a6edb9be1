"""What of a strengthening is written: which cuts and bounds, and in the model's own terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_bilincut.arrays import Bools, Ints
from pyomo_bilincut.core import safety
from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.cuts import ConicCut, LinearCut
from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.strengthening import Strengthening
from pyomo_bilincut.modeling.intake.extraction import Extraction

# The kind of a cut that is a row times its denominator.
CLEARED = "quotient"


def cuts_to_write(strengthening: Strengthening, *, conic: bool) -> list[LinearCut | ConicCut]:
    """The cuts for a block. Cover cuts come either exact or as their tangents."""
    if not conic:
        return list(strengthening.linear_cuts)
    others = (cut for cut in strengthening.linear_cuts if not cut.has_cone)
    return [*strengthening.conic_cuts, *others]


def tightened_variables(program: QuadraticProgram, strengthening: Strengthening) -> list[int]:
    is_tighter = (strengthening.lower > program.lower) | (strengthening.upper < program.upper)
    return np.flatnonzero(is_tighter).tolist()


def columns_of(cut: LinearCut | ConicCut) -> Ints:
    if isinstance(cut, LinearCut):
        return cut.columns
    return np.array([f.variable for pair in cut.factors for f in pair if f is not None], int)


def variables_of(cut: LinearCut | ConicCut, program: QuadraticProgram) -> Ints:
    return program.variables_in(columns_of(cut))


def with_bounds_on(found: Strengthening, program: QuadraticProgram, kept: Bools) -> Strengthening:
    lower, upper = np.where(kept, [found.lower, found.upper], [program.lower, program.upper])
    return replace(found, lower=lower, upper=upper)


def in_own_terms(extraction: Extraction, found: Strengthening, *, clears: bool) -> Strengthening:
    """`found` as it is written in the user's variables.

    A bound on a part is a nonlinear row, so it stays only if a cut names that part.

    With `clears`, each row of the form `a/b <= c` gives the cut `a <= c*b`, which solvers miss.
    """
    if extraction.factorisation is None or found.conflict is not None:
        return found
    program = extraction.program.with_products(found.new_products)
    kept = np.arange(program.size) < extraction.first_auxiliary
    cuts: list[LinearCut | ConicCut] = [*found.linear_cuts, *found.conic_cuts]
    for cut in cuts:
        kept[variables_of(cut, program)] = True
    if clears and not found.hazard:
        cleared = _cleared_cuts(program, found, extraction.factorisation.first_cleared_row)
        found = replace(found, linear_cuts=found.linear_cuts + cleared)
    return with_bounds_on(found, program, kept)


def _cleared_cuts(program: QuadraticProgram, found: Strengthening, first: int) -> list[LinearCut]:
    places = np.arange(first, len(program.rows))
    rows = program.rows.take(places)
    is_wanted = program.targeted[places] & (rows.sum_by_row(rows.columns >= program.size) == 0)
    is_wanted &= rows.sum_by_row(rows.entry_ranges(*Box.of(program).ranges)[0]) < rows.lower
    rows, is_safe = safety.safe_rows(rows, found.box(program).reach)
    chosen = np.flatnonzero(is_wanted & is_safe).tolist()
    return [LinearCut(CLEARED, (first + row,), *rows[row][:3]) for row in chosen]

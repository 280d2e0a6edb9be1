"""The user's model as written, and where its variables stand in a point of a `Problem`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from pyomo.core import Block, BooleanVar, Suffix
from pyomo.gdp import Disjunct

from pyomo_bilincut.arrays import Floats
from pyomo_bilincut.model import sizes
from pyomo_bilincut.model.model import GraphRow
from pyomo_bilincut.modeling.intake.allowance import Sum
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.sides import bounded_bodies


@dataclass(frozen=True, eq=False)
class Statement:
    model: Any
    # It has the rows of every Disjunct too.
    extraction: Extraction
    # The Boolean variables that a point holds as their binary ones.
    booleans: Sequence[Any]
    # For each variable, the value from which a point measures it.
    origins: Floats | float

    @property
    def variables(self) -> list[Any]:
        return self.extraction.variables

    @cached_property
    def index(self) -> dict[int, int]:
        """The number of each variable, by `id`."""
        index = {id(variable): number for number, variable in enumerate(self.variables)}
        for boolean in self.booleans:
            index[id(boolean)] = index[id(boolean.get_associated_binary())]
        return index

    @cached_property
    def row_units(self) -> Floats:
        """Of the quadratic rows, with the origin moved into the variables' bounds."""
        centred = sizes.centred(self.extraction.program)
        return sizes.row_units(centred, centred.rows)

    @cached_property
    def as_written(self) -> Callable[[int], list[tuple[Any, GraphRow, Sum]]]:
        """For a source, each of the user's own bodies that the graph holds, with its row there."""
        model, owners, rows = self.extraction.model, self.extraction.owners, defaultdict(list)
        for row in (*model.nonlinear, *model.written.values()):
            rows[row.source].append(row)

        @cache
        def bodies(source: int) -> list[tuple[Any, GraphRow, Sum]]:
            pairs = zip(bounded_bodies(owners[source]), rows[source], strict=False)
            return [(body, row, Sum(model.graph, row.body)) for (body, _, _), row in pairs]

        return bodies

    def of(self, point: Floats) -> Floats:
        """The user's variables at a point."""
        return point[: len(self.variables)] + self.origins

    def levels_at(self, point: Floats) -> Iterator[tuple[Any, float]]:
        """Each free variable of the user's, with its value."""
        levels = self.of(point).tolist()
        for variable in (*self.variables, *self.booleans):
            level = levels[self.index[id(variable)]]
            if not variable.fixed:
                yield variable, level > 0.5 if variable.ctype is BooleanVar else level

    def load(self, point: Floats) -> None:
        for variable, level in self.levels_at(point):
            variable.set_value(level, skip_validation=True)


def clear_imported_suffixes(model: Any) -> None:
    """Duals and the like describe an older solve. Pyomo too clears them as it loads a point."""
    for suffix in model.component_objects(Suffix, active=True, descend_into=(Block, Disjunct)):
        if suffix.import_enabled():
            suffix.clear()

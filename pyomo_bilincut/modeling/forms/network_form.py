"""The cone relaxation of a power network, as part of the convex model of `bilincut.relax`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import ConstraintList, VarList, quicksum
from pyomo.core.base.block import BlockData

from pyomo_bilincut.core.rows import SparseRow
from pyomo_bilincut.modeling.forms.columns import ColumnMap
from pyomo_bilincut.separation.phasors.cones import cones_of
from pyomo_bilincut.separation.phasors.network import ONE, Form, MatrixEntry, Network, combined
from pyomo_bilincut.separation.semidefinite.conic import LINEAR


def tied_columns(network: Network) -> SparseRow:
    """An equation on all the columns that `write_network` ties to the network's products."""
    keys = {key for column, form in network.forms.items() for key in (column, *form)}
    columns = np.array(sorted(key for key in keys if not isinstance(key, MatrixEntry)), np.int64)
    return columns, np.ones(len(columns)), 0.0, 0.0


def write_network(block: BlockData, network: Network, column: ColumnMap) -> None:
    """Give `block` variables for the parts of each `V[i]*conj(V[j])`, and a cone for each pair."""
    block.phasor = VarList(starting_index=0)
    block.phasor_rows = ConstraintList(starting_index=0)
    block.phasor_cones = ConstraintList(starting_index=0)
    known: dict[Any, Any] = {ONE: 1.0}

    def written(form: Form) -> Any:
        for key in form:
            if key not in known:
                known[key] = block.phasor.add() if isinstance(key, MatrixEntry) else column(key)
                if isinstance(key, MatrixEntry):
                    known[key].bounds = network.range_of(key)
        return quicksum(float(weight) * known[key] for key, weight in form.items())

    def variable(form: Form, least: float | None = None) -> Any:
        """Solvers recognise a cone only on plain variables."""
        body = written(form)
        if list(form.values()) == [1.0]:
            return known[next(iter(form))]
        (own := block.phasor.add()).setlb(least)
        block.phasor_rows.add(own == body)
        return own

    for index, form in network.forms.items():
        block.phasor_rows.add(column(index) == written(form))
    # Across a strong line, a limit on the current leaves a sliver of its cone.
    for (kind, _), forms in cones_of(replace(network, weights={}, currents=[]), []).items():
        if kind == LINEAR:
            for form in filter(None, forms):
                block.phasor_rows.add(written(form) >= 0)
            continue
        for mean, spread, *roots in (forms[at : at + 4] for at in range(0, len(forms), 4)):
            first, second = (variable(combined((1, mean), (sign, spread)), 0) for sign in (1, -1))
            squares = quicksum(variable(root) ** 2 for root in roots)
            block.phasor_cones.add(squares <= first * second)

"""A model's nonlinear rows as the text that a checkpoint of version 1 has in its hash."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Var

from pyomo_bilincut.model.model import Model
from pyomo_bilincut.modeling.intake import folding
from pyomo_bilincut.modeling.intake.extraction import Extraction
from pyomo_bilincut.modeling.intake.polynomials import bounded_bodies
from pyomo_bilincut.modeling.writer import ExpressionWriter


def old_texts(written: Extraction, model: Model) -> list[tuple[str, float, float]]:
    """Each body with its sides. `model` is the reduced one."""
    cases, rows = written.model.cases, model.program.rows
    if any(folding.is_overgrown(owner.expr) for owner in written.nonlinear + written.objectives):
        return []
    always = set(cases.constraints if cases else range(len(written.owners)))
    sources = dict.fromkeys(row.source for row in model.nonlinear if row.source in always)
    found = [
        (str(folding.folded(body, written.owners[source])), lower, upper)
        for source in sources
        for body, lower, upper in bounded_bodies(written.owners[source])
    ]
    added = [row for row in model.nonlinear if row.source not in always]
    newest = [max(model.graph.variables(row.body)) for row in added]
    kept, size = sum(source in always for source in written.model.sources), written.model.size

    holder = ConcreteModel()
    holder._bilincut_disjunctions = block = Block()

    def variable(at: int) -> Any:
        """The variables and rows that stood for Disjuncts were numbered together, from 2."""
        if at < size:
            return written.variables[at]
        before = np.append(rows.row_of_entry[rows.columns == at], kept)[0] - kept
        number = 2 + at - size + before + sum(each < at for each in newest)
        block.add_component(f"_bilincut_added_{number}", made := Var())
        return made

    write = ExpressionWriter(model.graph, variable, opaque=written.opaque)
    found += [(str(write(row.body)), float(row.lower), float(row.upper)) for row in added]
    if written.objective is not None and model.objective is not None:
        text = str(folding.folded(written.objective.expr, written.objective))
        found.append((text, model.objective_row.lower, model.objective_row.upper))
    return found

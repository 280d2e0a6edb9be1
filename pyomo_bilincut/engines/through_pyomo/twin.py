"""The copy of a model that a Pyomo interface is given."""

from __future__ import annotations

from dataclasses import replace

from pyomo.core import Suffix

from pyomo_bilincut.engines.poles import poles_of
from pyomo_bilincut.engines.scaling import Scaling
from pyomo_bilincut.engines.scip.quirks import DISGUISE
from pyomo_bilincut.model.graph import GraphBuilder, Node
from pyomo_bilincut.model.model import Model
from pyomo_bilincut.modeling.writer import PyomoCopy


def scaled_copy(scaling: Scaling, *, is_scip: bool) -> PyomoCopy:
    """With the numbers of `scaling`, and what the user's Suffixes say of the variables."""
    problem, model = scaling.problem, scaling.model
    if is_scip and any(poles_of(problem)):
        model = _without_entropies(model)
    copy = PyomoCopy(model, problem.extraction.opaque, is_for_solver=True)
    for given in problem.statement.model.component_objects(Suffix, active=True):
        places = {problem.position(key): setting for key, setting in given.items()}
        if given.export_enabled() and (places := {at: places[at] for at in places if at >= 0}):
            if copy.block.component(given.local_name) is None:
                copy.block.add_component(given.local_name, Suffix(direction=Suffix.EXPORT))
            settings = ((copy.variables[at], setting) for at, setting in places.items())
            copy.block.component(given.local_name).update(settings)
    return copy


def _without_entropies(model: Model) -> Model:
    """Keep SCIP from reading `a*log(a)` as one function."""
    graph = GraphBuilder(model.graph)

    def disguised(index: int, node: Node, arguments: list[int]) -> int:
        if node.kind == "log":
            arguments = [graph.apply("product", graph.constant(DISGUISE), *arguments)]
        return graph.apply(node.kind, *arguments) if arguments else index

    known: dict[int, int] = {}
    rows = [row._replace(body=graph.fold(row.body, disguised, known)) for row in model.nonlinear]
    goal = None if model.objective is None else graph.fold(model.objective, disguised, known)
    return replace(model, graph=graph.graph(), nonlinear=rows, objective=goal)

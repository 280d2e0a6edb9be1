"""Judges for the modeling tests: Pyomo's own solver interfaces and printing."""

import io
import re

import pyomo.environ as pyo
import pytest

import pyomo_bilincut  # noqa: F401

GLOBAL_SOLVERS = ["gurobi_direct", "scip_direct"]
CONIC_SOLVERS = [*GLOBAL_SOLVERS, "cplex_direct", "xpress_direct"]


def apply(name, model, **options):
    return pyo.TransformationFactory(f"bilincut.{name}").apply_to(model, **options)


def printed(model):
    text = io.StringIO()
    model.pprint(text)
    return re.sub(r" at 0x\w+", "", text.getvalue())


def objective_value(model):
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)


def optimum(model, solver="scip_direct", convex=False):
    """With `convex`, Gurobi refuses whatever it does not recognise as convex, as CPLEX does."""
    if solver in ("cplex_direct", "xpress_direct"):
        pytest.importorskip(solver.removesuffix("_direct"))
    engine = pyo.SolverFactory(solver)
    if solver == "gurobi_direct":
        engine.options.update({"NonConvex": 0 if convex else 2, "MIPGap": 1e-6, "Threads": 1})
    results = engine.solve(model)
    if solver != "xpress_direct":  # It calls its optimum of a cone program "feasible".
        assert pyo.check_optimal_termination(results)
    return objective_value(model)


def violation(block):
    """The most by which the variables' values miss an active row."""
    rows = block.component_data_objects(pyo.Constraint, active=True)
    return max((-row.slack() for row in rows), default=0.0)


def unit_box(*names, **options):
    model = pyo.ConcreteModel()
    for name in names:
        model.add_component(name, pyo.Var(bounds=(0, 1), **options))
    return model


def worst_breaches(build, kind, **options):
    """For each cut of a kind, the most that a point of the plain model breaks it by, by Gurobi."""
    model = build()
    report = apply("hull", model, **options)
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    objective.deactivate(), model._bilincut.deactivate()
    model.slack, breaches = pyo.Objective(expr=0), []
    for cut, row in zip(report.inequalities, model._bilincut.cuts.values(), strict=True):
        if cut.kind == kind:
            model.slack.expr = row.body - row.lb
            # Its search can take long to prove the last digits, but finds a breach at once.
            limits = {"NodeLimit": 300, "FeasibilityTol": 1e-8, "IntFeasTol": 1e-8, "Threads": 1}
            found = pyo.SolverFactory("gurobi_direct").solve(
                model, options=limits, load_solutions=False
            )
            breaches.append(-found.problem.upper_bound)
    return breaches

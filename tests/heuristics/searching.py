"""Run the heuristics on a program, and judge a point by the Pyomo model."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pyomo_bilincut.core.box import Box
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.core.statistics import Statistics
from pyomo_bilincut.heuristics.context import HeuristicContext
from pyomo_bilincut.heuristics.pool import PointPool
from pyomo_bilincut.heuristics.registry import NAMES, look_for_points
from pyomo_bilincut.model.nonlinear import NonlinearProgram, nonlinear_program
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.propagation.fbbt import propagate
from pyomo_bilincut.relaxation.relaxation import Relaxation

INF = math.inf


def program_of(model):
    return nonlinear_program(Problem(model).model)


def pool_of(program):
    return PointPool(program, 1e-4, program if isinstance(program, NonlinearProgram) else None)


def context_of(program, bound=-INF, relaxed_program=None):
    """The search ends once it meets the bound, so its seconds are only a guard."""
    wider = relaxed_program or program
    relaxation = Relaxation(wider, propagate(wider, Box.of(wider), Budget()))
    relaxed = relaxation.box.model_point(relaxation.lp.solve(relaxation.cost, Budget()).point)
    pool, random = pool_of(program), np.random.default_rng(0)
    return HeuristicContext(
        pool, relaxation.box, random, Budget(), relaxation, relaxed, bound, 0, 60.0
    )


def only(context, *names):
    return replace(context, disabled=frozenset(NAMES) - {"portfolio", *names})


def searched(context):
    look_for_points(context, Statistics())
    return context.pool


def assert_holds_in_pyomo(model, program, point):
    values = dict(zip(program.variable_names, point.tolist(), strict=True))
    for variable in model.component_data_objects(pyo.Var):
        value = values.get(variable.name, variable.value if variable.fixed else variable.lb)
        variable.set_value(value, skip_validation=True)
        assert variable.lb is None or value >= variable.lb
        assert variable.ub is None or value <= variable.ub
        assert variable.is_continuous() or value == round(value)
    assert min(row.slack() for row in model.component_data_objects(pyo.Constraint)) >= -1e-6

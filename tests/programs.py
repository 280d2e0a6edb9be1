"""Random quadratic programs, and SCIP as a judge that shares no code with the cuts."""

import itertools

import numpy as np
import pyscipopt

from pyomo_bilincut.core.program import QuadraticProgram
from pyomo_bilincut.core.rows import Rows
from pyomo_bilincut.separation.terms import TermRows

SHAPES = ("separable", "star", "bipartite", "cycle", "any")


def make_program(lower, upper, products, matrix, row_lower, row_upper, cost=None, integer=None):
    """From dense rows over the variables and then the products."""
    size = len(lower)
    rows = Rows.of(
        (np.flatnonzero(line), line[line != 0], low, high)
        for line, low, high in zip(np.array(matrix, float), row_lower, row_upper, strict=True)
    )
    return QuadraticProgram(
        lower=np.array(lower, float),
        upper=np.array(upper, float),
        integer=np.zeros(size, bool) if integer is None else np.array(integer, bool),
        products=np.array(products, np.int64).reshape(-1, 2),
        rows=rows,
        cost=np.zeros(size + len(products)) if cost is None else np.array(cost, float),
        offset=0.0,
        has_objective=cost is not None,
        targeted=np.ones(len(rows), bool),
        variable_names=[f"x{i}" for i in range(size)],
        row_names=[f"r{i}" for i in range(len(rows))],
    )


def products_of_shape(shape, size, random):
    """Only the shape "any" has squares and triangles."""
    half = size // 2
    if shape == "separable":
        pairs = [(i, half + i) for i in range(half)]
    elif shape == "star":
        pairs = [(0, i) for i in range(1, size)]
    elif shape == "cycle":
        pairs = [(i, i + 1) for i in range(size - 1)] + [(0, size - 1)] * (size > 3)
    else:
        every = itertools.combinations_with_replacement(range(size), 2)
        every = [(i, j) for i, j in every if shape == "any" or i < half <= j]
        pairs = [pair for pair in every if random.random() < 0.6] or every[:1]
    return np.array(pairs)


def with_products(points, products):
    return np.concatenate([points, points[..., products].prod(axis=-1)], axis=-1)


def term_rows(matrix, lower, upper, products):
    sides = np.array([lower, upper], float).reshape(2, -1)
    matrix = np.atleast_2d(matrix)
    rows = Rows.summed(*matrix.nonzero(), matrix[matrix != 0], *sides)
    return TermRows.of(rows, matrix.shape[1] - len(products), products)


def global_minimum(program, cost=None):
    """SCIP's least value, or None if there is no point."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setParams({"numerics/feastol": 1e-8, "limits/absgap": 1e-6, "limits/time": 60})

    def side(value):
        return float(value) if np.isfinite(value) else None

    columns = [
        model.addVar(lb=side(low), ub=side(high), vtype="I" if integer else "C")
        for low, high, integer in zip(program.lower, program.upper, program.integer, strict=True)
    ]
    for i, j in program.products:
        columns.append(model.addVar(lb=None))
        model.addCons(columns[-1] == columns[i] * columns[j])
    for row in range(len(program.rows)):
        used, values, low, high = program.rows[row]
        body = pyscipopt.quicksum(v * columns[c] for c, v in zip(used, values, strict=True))
        if np.isfinite([low, high]).any():
            model.addCons(pyscipopt.ExprCons(body, side(low), side(high)))
    cost = program.cost if cost is None else cost
    model.setObjective(pyscipopt.quicksum(v * c for v, c in zip(cost, columns, strict=True)))
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit", "infeasible")
    return None if model.getStatus() == "infeasible" else model.getObjVal()


def unit_row(row, lower, upper, products, binary=None):
    """One row on the unit box, as a program."""
    size = len(row) - len(products)
    return make_program([0] * size, [1] * size, products, [row], [lower], [upper], integer=binary)


def mccormick_point(row, products, random):
    """A point inside the envelopes, with each product as far as it goes to raise the row."""
    size = len(row) - len(products)
    z = np.where(random.random(size) < 0.6, random.random(size), random.integers(0, 2, size))
    x, y = z[products.T]
    return np.append(z, np.where(row[size:] > 0, np.minimum(x, y), np.maximum(x + y - 1, 0)))

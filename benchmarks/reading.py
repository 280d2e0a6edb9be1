"""How long it takes to read a large model from Pyomo, from an NL file and from an LP file."""

from __future__ import annotations

import argparse
import gc
import random
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyomo.environ as pyo

import pyomo_bilincut as bc
from pyomo_bilincut.files.read import read_model
from pyomo_bilincut.modeling.intake.extraction import extract


def chain(size: int) -> pyo.ConcreteModel:
    """A row for every two variables, each with a product and two linear terms."""
    draw, m = random.Random(0), pyo.ConcreteModel()
    m.x = x = pyo.Var(range(size), bounds=lambda *_: (0, draw.randint(1, 100)))

    def row(_: object, i: int) -> object:
        product = draw.uniform(1, 2) * x[i] * x[i + 1]
        return product + draw.uniform(1, 2) * x[(i + 2) % size] - x[(i + 5) % size] >= 1

    m.rows = pyo.Constraint(range(0, size - 1, 2), rule=row)
    m.cost = pyo.Objective(expr=pyo.quicksum(draw.uniform(1, 2) * x[i] for i in x))
    return m


def seconds(work: Callable[[], object]) -> float:
    """Of CPU time, until the result is there."""
    gc.collect()
    began = time.process_time()
    result = work()
    spent = time.process_time() - began
    del result
    return spent


def mebibytes(work: Callable[[], object]) -> float:
    """The peak of what the work allocates."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reading", description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[10_000, 100_000])
    parser.add_argument("--memory", action="store_true", help="give peak MiB, and not seconds")
    options = parser.parse_args(arguments)
    measure = mebibytes if options.memory else seconds
    print("| Variables | From Pyomo | From NL | NL to Pyomo | From LP | LP to Pyomo |")
    for size in options.sizes:
        model = chain(size)
        figures = [measure(partial(extract, model, fixed_are_constants=True))]
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, "chain.nl"), Path(folder, "chain.lp")]
            for path in paths:
                model.write(str(path))
            del model
            figures += [measure(partial(r, path)) for path in paths for r in (read_model, bc.read)]
        print(f"| {size:,} | " + " | ".join(f"{figure:.2f}" for figure in figures) + " |")


if __name__ == "__main__":
    main()

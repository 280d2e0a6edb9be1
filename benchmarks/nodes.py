"""How many nodes a second the compiled tree solves, alone and after the root."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

from benchmarks.runs import build, name_of, warm_up
from pyomo_bilincut.core.budget import Budget
from pyomo_bilincut.engines.native import NativeEngine
from pyomo_bilincut.engines.options import Options
from pyomo_bilincut.modeling.problem import Problem
from pyomo_bilincut.search import forest, range_reduction

ROOT_WORK, POINTS_WORK, TREE_WORK = 2.0, 0.7, 2.0


def rate(path: Path, disabled: set[str]) -> tuple[int, float]:
    """The LP's columns, and the nodes a second."""
    disabled = disabled | {range_reduction.NAME}
    options = Options("hull", threads=1, disabled=frozenset(disabled))
    search = NativeEngine(Problem(build(path)), options).search
    search.solve_root(Budget(ROOT_WORK))
    search.find_points(Budget(POINTS_WORK))
    began = time.process_time()
    search.raise_bound(Budget(TREE_WORK))
    return len(search.root_node.program.cost), search.nodes / (time.process_time() - began)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.nodes", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    files = parser.parse_args(arguments).files
    warm_up()
    print("| Model | Columns | Plain branching | Strong branching |")
    for path in files:
        (columns, plain), (_, strong) = rate(path, {forest.STRONG_BRANCHING}), rate(path, set())
        print(f"| {name_of(path)} | {columns} | {plain:.0f} | {strong:.0f} |")


if __name__ == "__main__":
    main()

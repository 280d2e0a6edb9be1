"""What the command line gives to a solve."""

from __future__ import annotations

from argparse import Namespace
from typing import Any


def limits(arguments: Namespace) -> dict[str, Any]:
    return {"time_limit": arguments.time_limit, "work_limit": arguments.work_limit}


def solve_settings(arguments: Namespace) -> dict[str, Any]:
    """The keywords of `solve` and `compare`, but for the seed and the log."""
    return {
        "solver": arguments.solver,
        "cuts": None if arguments.cuts == "none" else arguments.cuts,
        **limits(arguments),
        "gap": arguments.gap,
        "threads": arguments.threads,
        "disjunctions": arguments.disjunctions,
        "solver_options": dict(sorted(dict(arguments.option).items())) or None,
    }

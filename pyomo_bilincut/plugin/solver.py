"""The solver objects. Pyomo's command imports this at every start, so a solve imports the rest."""

from __future__ import annotations

import datetime
import math
import re
import sys
from collections.abc import Mapping
from contextlib import ExitStack, redirect_stdout
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.tee import TeeStream
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core import Suffix
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver

import pyomo_bilincut as bc

# The arguments of `bc.solve` that Pyomo's own settings lack, under the names of its config.
_SETTINGS = {
    "solver": ("auto", "The solver that gets the model: auto, gurobi, scip or one of Pyomo's."),
    "cuts": ("hull", "hull, cover or None."),
    "rel_gap": (1e-4, "The relative gap at which to stop."),
    "seed": (0, "The random seed."),
    "work_limit": (None, "Counted work, so that a run repeats. A unit is about a second."),
    "disjunctions": ("auto", "auto, bigm or hull."),
    "solutions": (1, "How many distinct solutions to seek."),
    "jobs": (1, "How many local processes share the search."),
    "scheduler": (None, "A Dask client or address, whose workers share the search."),
    "checkpoint": (None, "A file to save the solve to, and to resume it from."),
    "callback": (None, "A function that is given each better bound and solution."),
}
# Among the options, these names are ours. Any other goes to the solver that gets the model.
_OWN_OPTIONS = {
    **{name: name for name in (*_SETTINGS, "time_limit", "threads")},
    **{"gap": "rel_gap", "mipgap": "rel_gap", "timelimit": "time_limit"},
}
# Pyomo's programs pass these. No file is written, and the model's values are always a start.
_IGNORED = ("logfile", "solnfile", "keepfiles", "report_timing", "file_determinism", "warmstart")


def _config() -> Any:
    config = SolverConfig()
    for name, (default, description) in _SETTINGS.items():
        config.declare(name, ConfigValue(default, description=description))
    return config


class Solver(SolverBase):
    """`bc.solve` behind the interface of `pyomo.contrib.solver`."""

    CONFIG = _config()
    _gives_prices_later = True

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall("[0-9]+", bc.__version__)))

    def solve(self, model: Any, **settings: Any) -> Any:
        config = self._merged(settings)
        results = self._results(model, config)
        result = results.extra_info.result
        outcome = f"The solve ended with the status {result.status}. {result.message}".strip()
        if config.raise_exception_on_nonoptimal_result and result.status != "optimal":
            raise NoOptimalSolutionError(outcome)
        if config.load_solutions:
            if not result.solutions:
                raise NoSolutionError(f"There is no solution to load. {outcome}")
            results.solution_loader.load_solution()
        return results

    def _merged(self, settings: dict[str, Any]) -> Any:
        """The object's settings, and over them the call's, which do not outlast it."""
        config = self.config(preserve_implicit=True)
        passed_on = {}
        for options in (config.solver_options.value(), settings.pop("solver_options", None) or {}):
            for name, value in options.items():
                if (own := _OWN_OPTIONS.get(name)) and (value is not None or own == "cuts"):
                    config[own] = None if (own, value) == ("cuts", "none") else value
                elif value is not None:
                    passed_on[name] = value
        config.solver_options.reset()
        return config(value={**settings, "solver_options": passed_on})

    def _results(self, model: Any, config: Any) -> Any:
        from pyomo_bilincut.engines.options import Options
        from pyomo_bilincut.plugin.results import results_of
        from pyomo_bilincut.solving.api import solved
        from pyomo_bilincut.solving.prices import Pricer, price_suffixes

        started = datetime.datetime.now(datetime.timezone.utc)
        names = {*_SETTINGS, "time_limit", "threads"} - {"solver", "rel_gap", "callback"}
        options = Options(
            gap=config.rel_gap,
            tee=bool(config.tee),
            solver_options=config.solver_options.value() or None,
            **{name: config[name] for name in names},
        )
        pricer = Pricer(options) if self._gives_prices_later or price_suffixes(model) else None
        StaleFlagManager.mark_all_as_stale()
        with ExitStack() as stack:
            if config.tee and config.tee != [sys.stdout]:
                streams = stack.enter_context(TeeStream(*config.tee))
                stack.enter_context(redirect_stdout(streams.STDOUT))
            result = solved(
                model,
                config.solver,
                options,
                load=False,
                callback=config.callback,
                remembers=True,
                rescues=config.load_solutions,
                pricer=pricer,
            )
        results = results_of(result, model, config, pricer)
        results.solver_name, results.solver_version = self.name, self.version()
        results.timing_info.start_timestamp = started
        return results


class LegacySolver(LegacySolverWrapper, Solver):
    """The same behind `pyomo.environ.SolverFactory`.

    Pyomo's wrapper alone keeps a call's options for good, and raises an error on an infeasible
    model. GDPopt and most programs expect a termination condition there.
    """

    _gives_prices_later = False

    def solve(self, model: Any, **settings: Any) -> Any:
        from pyomo_bilincut.plugin.results import legacy_results_of

        for name in settings.pop("suffixes", None) or ():
            if name in ("dual", "rc") and model.component(name) is None:
                model.add_component(name, Suffix(direction=Suffix.IMPORT))
        options = _as_dict(settings.pop("options_string", None))
        for name in ("solver_options", "options"):
            options |= _as_dict(settings.pop(name, None))
        for name in _OWN_OPTIONS.keys() & settings.keys():
            options[name] = settings.pop(name)
        given = {k: v for k, v in settings.items() if v is not None and k not in _IGNORED}
        config = self._merged({**given, "solver_options": options})
        if config.time_limit == math.inf:
            config.time_limit = None
        results = self._results(model, config)
        if config.load_solutions and results.extra_info.result.solutions:
            results.solution_loader.load_solution()
        return legacy_results_of(results, model, is_loaded=config.load_solutions)

    def set_options(self, options: Any) -> None:
        self.options.update({**self.options.value(), **_as_dict(options)})


def _as_dict(options: Any) -> dict[str, Any]:
    if isinstance(options, str):
        return dict(OptSolver._options_string_to_dict(options))
    return dict(options.items()) if isinstance(options, Mapping) else {}


SolverFactory.register("bilincut", doc="Global solves with lifted bilinear cuts")(
    Solver, LegacySolver
)

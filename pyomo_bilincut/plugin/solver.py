"""The solver objects. Pyomo's command imports this at every start, so a solve imports the rest."""

from __future__ import annotations

import logging
import math
import re
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import datetime, timezone
from functools import partial
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.tee import capture_output
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core import Suffix
from pyomo.core.staleflag import StaleFlagManager

import pyomo_bilincut as bc
from pyomo_bilincut.modeling.pyomo_internals import parsed_options

logger = logging.getLogger("pyomo_bilincut")

# The arguments of `bc.solve` that Pyomo's own settings lack, under the names of its config.
_SETTINGS = {
    "solver": ("auto", "The solver that gets the model: auto, gurobi, scip or one of Pyomo's."),
    "cuts": ("hull", "hull, cover or None."),
    "seed": (0, "The random seed."),
    "work_limit": (None, "Counted work, so that a run repeats. A unit is about a second."),
    "disjunctions": ("auto", "auto, bigm or hull."),
    "blocks": (True, "The periods, scenarios or sites: Blocks, an index Set, True or False."),
    "solutions": (1, "How many distinct solutions to seek."),
    "jobs": (1, "How many local processes share the search."),
    "scheduler": (None, "A Dask client or address, whose workers share the search."),
    "checkpoint": (None, "A file to save the solve to, and to resume it from."),
    "callback": (None, "A function that is given each better bound and solution."),
}
# Among the options, these names are ours. Any other goes to the solver that gets the model.
_OWN_OPTIONS = {
    **{name: name for name in (*_SETTINGS, "time_limit", "threads", "rel_gap", "abs_gap")},
    **{"gap": "rel_gap", "mipgap": "rel_gap", "timelimit": "time_limit"},
}
# These always hold: the model's values are a start, and nothing depends on the order of a file.
_ALWAYS_MET = ("warmstart", "file_determinism")
_FILE_SETTINGS = ("solnfile", "keepfiles", "writer_config", "solver_io")
_SUFFIXES = ("dual", "rc", "slack")


def _config() -> Any:
    config = BranchAndBoundConfig()
    config.declare("logfile", ConfigValue(description="A file to write the log to."))
    for name, (default, description) in _SETTINGS.items():
        config.declare(name, ConfigValue(default, description=description))
    return config


class BilincutSolver(SolverBase):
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
        if config.load_solutions:
            if not (result := results.extra_info.result).solutions:
                raise NoSolutionError(f"There is no solution to load.\n{result}")
            results.solution_loader.load_solution()
        return results

    def __reduce__(self) -> tuple[Any, ...]:
        """Pyomo's config holds streams and classes that do not pickle. Its values stand for it."""
        settings = self.config.value() | {"tee": sys.stdout in self.config.tee}
        return partial(type(self), name=self.name, **settings), ()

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
        from pyomo_bilincut.modeling.intake.named_blocks import named_blocks
        from pyomo_bilincut.modeling.suffixes import wants_prices
        from pyomo_bilincut.plugin.results import results_of
        from pyomo_bilincut.solving.api import solved
        from pyomo_bilincut.solving.prices import Pricer

        started, timer = datetime.now(timezone.utc), config.timer or HierarchicalTimer()
        options = Options(
            time_limit=None if config.time_limit == math.inf else config.time_limit,
            gap=Options.gap if config.rel_gap is None else config.rel_gap,
            threads=config.threads or None,
            tee=bool(config.tee or config.logfile),
            solver_options=config.solver_options.value() or None,
            blocks=named_blocks(config.blocks, model),
            **{name: config[name] for name in _SETTINGS.keys() - {"solver", "callback", "blocks"}},
        )
        pricer = Pricer(options) if self._gives_prices_later or wants_prices(model) else None
        _warn_of_files(working_dir=config.working_dir)
        StaleFlagManager.mark_all_as_stale()
        with ExitStack() as stack:
            timer.start("solve")
            stack.callback(timer.stop, "solve")
            streams = list(config.tee)
            if config.logfile:
                streams.append(stack.enter_context(open(config.logfile, "w", encoding="utf-8")))
            if streams not in ([], [sys.stdout]):
                # SCIP prints from C, past Python's streams.
                stack.enter_context(capture_output(streams, capture_fd=True))
            result = solved(
                model,
                config.solver,
                options,
                load=False,
                callback=config.callback,
                remembers=True,
                rescues=config.load_solutions,
                pricer=pricer,
                absolute_gap=config.abs_gap or 0.0,
            )
        if config.raise_exception_on_nonoptimal_result and result.status != "optimal":
            raise NoOptimalSolutionError(f"The solve found no optimum.\n{result}")
        results = results_of(result, model, config, pricer)
        results.solver_name, results.solver_version = self.name, self.version()
        results.timing_info.start_timestamp, results.timing_info.timer = started, timer
        return results


class LegacySolver(LegacySolverWrapper, BilincutSolver):
    """The same behind `pyomo.environ.SolverFactory`.

    Pyomo's wrapper alone keeps a call's options for good, and raises an error on an infeasible
    model. GDPopt and most programs expect a termination condition there.
    """

    _gives_prices_later = False

    def solve(self, model: Any, **settings: Any) -> Any:
        from pyomo_bilincut.plugin.results import legacy_results_of

        for pattern in settings.pop("suffixes", None) or ():
            if not (names := [name for name in _SUFFIXES if re.fullmatch(pattern, name)]):
                logger.warning("bilincut fills only the Suffixes %s, not %r.", _SUFFIXES, pattern)
            for name in (name for name in names if model.component(name) is None):
                model.add_component(name, Suffix(direction=Suffix.IMPORT))
        _warn_of_files(**{name: settings.pop(name, None) for name in _FILE_SETTINGS})
        reports_timing = settings.pop("report_timing", False)
        settings.setdefault("raise_exception_on_nonoptimal_result", False)
        options = _as_dict(settings.pop("options_string", None))
        for name in ("solver_options", "options"):
            options |= _as_dict(settings.pop(name, None))
        for name in _OWN_OPTIONS.keys() & settings.keys():
            options[name] = settings.pop(name)
        given = {k: v for k, v in settings.items() if v is not None and k not in _ALWAYS_MET}
        config = self._merged({**given, "solver_options": options})
        results = self._results(model, config)
        if reports_timing:
            print(results.timing_info.timer)
        if config.load_solutions and results.extra_info.result.solutions:
            results.solution_loader.load_solution()
        return legacy_results_of(results, model, is_loaded=config.load_solutions)

    def set_options(self, options: Any) -> None:
        self.options.update({**self.options.value(), **_as_dict(options)})


def _warn_of_files(**settings: Any) -> None:
    if names := ", ".join(name for name, value in settings.items() if value):
        logger.warning("bilincut passes models in memory, so it ignores %s.", names)


def _as_dict(options: Any) -> dict[str, Any]:
    if isinstance(options, str):
        return parsed_options(options)
    return dict(options.items()) if isinstance(options, Mapping) else {}


SolverFactory.register("bilincut", doc="Global solves with lifted bilinear cuts")(
    BilincutSolver, LegacySolver
)

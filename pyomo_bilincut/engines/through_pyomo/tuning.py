"""The options that a Pyomo solver object is given for a solve."""

from __future__ import annotations

import math
from typing import Any

from pyomo_bilincut.engines.options import Options, spelt
from pyomo_bilincut.engines.protocol import Gap
from pyomo_bilincut.engines.through_pyomo.dialects import WHOLE_SECONDS, Dialect
from pyomo_bilincut.engines.through_pyomo.interfaces import configured, has_setting, own_options

# Several solvers read a time limit of 0 as none.
SHORTEST_SECONDS = 0.01


class Tuning:
    """The options of a run. `solver_options` override the object's, and those the arguments."""

    def __init__(self, name: str, solver: Any, dialect: Dialect, options: Options) -> None:
        self._name, self._solver, self._dialect = name, solver, dialect
        settings = self.given = own_options(solver)
        common = (dialect.gap, dialect.absolute_gap, dialect.threads, dialect.seed)
        for name, setting in options.passed_on(*dialect.time_limit).items():
            synonyms = next((names for names in common if spelt([name], names)), (name,))
            # An entry of the object cannot be taken away for one run, so each gets the new value.
            settings.update(dict.fromkeys([name, *spelt(settings, synonyms)], setting))

        def settle(names: tuple[str, ...], in_config: Any, argument: Any) -> Any:
            given = [settings[name] for name in spelt(settings, names)]
            setting = next((one for one in (*given, in_config, argument) if one is not None), None)
            if names and not given and setting is not None:
                settings[names[0]] = setting
            return setting

        relative = settle(dialect.gap, configured(solver, "rel_gap", "mip_gap"), options.gap)
        absolute = settle(dialect.absolute_gap, configured(solver, "abs_gap"), None)
        settle(dialect.threads, configured(solver, "threads"), options.threads)
        settle(dialect.seed, None, options.seed or None)
        if dialect.family == "scip" and has_setting(solver, "tee") and not options.tee:
            settings.setdefault("display/verblevel", 0)  # Beside other threads nothing mutes it.
        self.gap = Gap.of(relative, absolute or 0.0)

    def limit(self, seconds: float) -> float:
        """A limit on the solver object stands where it is the shorter one."""
        own = [self.given[name] for name in spelt(self.given, self._dialect.time_limit)]
        own.append(configured(self._solver, "time_limit"))
        limits = [abs(float(limit)) for limit in own if limit]
        return max(min([seconds, *limits]), SHORTEST_SECONDS)

    @property
    def lacks_limit(self) -> bool:
        return not (self._dialect.time_limit or has_setting(self._solver, "time_limit"))

    def unheard(self, limit: float) -> list[str]:
        """The settings for which no name is known."""
        lacks_gap = not (self._dialect.gap or has_setting(self._solver, "rel_gap"))
        lacking = ["time limit"] * (self.lacks_limit and limit < math.inf)
        lacking += ["gap"] * (lacks_gap and self._dialect.family != "ipopt")
        return [
            f"The {setting} did not reach {self._name}: give its own option in solver_options."
            for setting in lacking
        ]

    def for_a_run(self, limit: float) -> dict[str, Any]:
        """The options with the time limit. A newer, borrowed object is also told by its config."""
        dialect, solver = self._dialect, self._solver
        if not dialect.gap and has_setting(self._solver, "rel_gap"):
            solver.config.rel_gap = self.gap.relative
        if math.isinf(limit):
            return dict(self.given)
        if not dialect.time_limit and has_setting(self._solver, "time_limit"):
            solver.config.time_limit = limit
        names = [*dialect.time_limit[:1], *spelt(self.given, dialect.time_limit[:1])]
        return self.given | dict.fromkeys(
            names, math.ceil(limit) if dialect.family in WHOLE_SECONDS else limit
        )

"""What a solve tells as it goes: to the logger, to `tee`, and to the user's callback."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_bilincut.modeling.solution import Solution, solution_at
from pyomo_bilincut.solving.driver import Driver
from pyomo_bilincut.solving.progress import ShownFigures
from pyomo_bilincut.solving.result import Result, relative_gap

logger = logging.getLogger("pyomo_bilincut")


@dataclass(frozen=True)
class Progress:
    """A better bound or solution, both checked. `solution` is `None` unless that is new."""

    seconds: float
    objective: float | None
    bound: float | None
    solution: Solution | None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


Callback = Callable[[Progress], Any]


class Journal:
    def __init__(self, driver: Driver, callback: Callback | None) -> None:
        self._driver, self._callback = driver, callback
        self._bound, self._points_told = -math.inf, 0
        self.is_stopped = False
        # What the callback or the log has raised. The solve first ends as it would when asked to.
        self.error: BaseException | None = None
        problem = driver.state.problem
        self._tell(
            f"Solving '{problem.statement.model.name}' with {driver.plain.solver.name}: "
            f"{len(problem.variables)} variables, {problem.integer.sum()} of them integer."
        )

    def note_step(self) -> bool:
        """Returns whether the callback asks to stop, or has failed."""
        try:
            return self.error is not None or self._tell_news()
        except (Exception, SystemExit) as error:
            self.error = error
            return True

    def _tell_news(self) -> bool:
        state, seconds = self._driver.state, self._driver.budget.seconds
        problem, points = state.problem, state.improving_points[self._points_told :]
        if not points and state.bound <= self._bound:
            return False
        self._bound, self._points_told = state.bound, len(state.improving_points)
        objective, bound = map(problem.in_model_sense, (state.objective, state.bound))
        self._tell(f"{seconds:7.2f} s: {ShownFigures(bound, objective)}", logging.DEBUG)
        if self._callback is None:
            return False
        solutions = [solution_at(problem, point) for point in points]
        news = [Progress(seconds, each.objective, bound, each) for each in solutions]
        news = news or [Progress(seconds, objective, bound, None)]
        self.is_stopped = any(map(self._callback, news))
        return self.is_stopped

    def note_result(self, result: Result) -> None:
        if self._driver.options.tee and result.report is not None:
            print(result.report)
        self._tell(str(result))

    def _tell(self, line: str, level: int = logging.INFO) -> None:
        logger.log(level, "%s", line)
        if self._driver.options.tee:
            print(f"bilincut: {line}", flush=True)

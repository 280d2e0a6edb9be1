"""The one licence token of a solve, which all its copies of a solver share."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any


class Licence:
    """A Gurobi environment, which holds a token from its first user's start to its last's end."""

    def __init__(self) -> None:
        # A solver that is slow to stop is freed on its own thread.
        self._lock = threading.Lock()
        self._environment: Any = None
        self._users = 0

    def __reduce__(self) -> tuple[type[Licence], tuple[()]]:
        """Another process takes a token of its own."""
        return Licence, ()

    def take(self, start: Callable[[], Any]) -> Any:
        with self._lock:
            if not self._users:
                self._environment = start()
            self._users += 1
            return self._environment

    def give_back(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._environment.dispose()

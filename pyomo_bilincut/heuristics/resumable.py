"""Work that stops when its budget is spent, and goes on with the next one as if it had not.

Such work is a generator. It yields while it has no budget, and returns its result.
"""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from typing import TypeVar

from pyomo_bilincut.core.budget import Budget

Result = TypeVar("Result")
Resumable = Generator[None, None, Result]


class Allowance:
    """The budget of the present call, for work that may have begun in an earlier one."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget

    def renew(self, budget: Budget) -> None:
        self.budget = budget

    def wait(self) -> Resumable[Budget]:
        """A budget that is not spent."""
        while self.budget.is_spent:
            yield
        return self.budget


def at_once(work: Resumable[Result]) -> Result | None:
    """The result, or None if the budget runs out first."""
    with closing(work):
        try:
            next(work)
        except StopIteration as end:
            return end.value
    return None

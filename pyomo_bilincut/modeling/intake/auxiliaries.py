"""The variables that stand for nonlinear parts of a model, and how to write each in its terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core.expr import DivisionExpression, ProductExpression, SumExpression

from pyomo_bilincut.modeling.intake.components import name_of, text_of


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """`scale*node` for a part of the model, or else a product or quotient of other variables.

    The argument of a function and a denominator are always the model's own expressions. A copy
    could round to just outside the domain.
    """

    node: Any = None
    scale: float = 1.0
    # Applied to the node, where the model has no such part of its own.
    function: Callable[[Any], Any] | None = None
    factors: tuple[int, ...] = ()
    divisor: int | None = None

    @property
    def operands(self) -> tuple[int, ...]:
        return self.factors if self.divisor is None else (*self.factors, self.divisor)

    def renumbered(self, place: dict[int, int]) -> Auxiliary:
        divisor = None if self.divisor is None else place[self.divisor]
        return replace(self, factors=tuple(map(place.__getitem__, self.factors)), divisor=divisor)


class Spelling:
    """The expression of each variable of a program. `leaf` is applied to the model's own parts."""

    def __init__(
        self,
        variables: Sequence[Any],
        auxiliaries: Sequence[Auxiliary],
        leaf: Callable[[Any], Any] = lambda part: part,
    ) -> None:
        self._variables, self._auxiliaries, self._leaf = variables, auxiliaries, leaf
        self._known: dict[int, Any] = {}

    def __call__(self, variable: int) -> Any:
        known, first, waiting = self._known, len(self._variables), [variable]
        while variable not in known:
            if (index := waiting[-1]) < first:
                known[waiting.pop()] = self._leaf(self._variables[index])
                continue
            auxiliary = self._auxiliaries[index - first]
            if missing := [operand for operand in auxiliary.operands if operand not in known]:
                waiting += missing
            else:
                known[waiting.pop()] = self._built(auxiliary)
        return known[variable]

    def _built(self, auxiliary: Auxiliary) -> Any:
        if auxiliary.node is not None:
            part = self._leaf(auxiliary.node)
            if auxiliary.function is not None:
                part = auxiliary.function(part)
            return part if auxiliary.scale == 1 else auxiliary.scale * part
        factors = [self._known[factor] for factor in auxiliary.factors] or [1]
        top = ProductExpression(tuple(factors)) if len(factors) == 2 else factors[0]
        return top if auxiliary.divisor is None else top / self._known[auxiliary.divisor]


class VariableNames(Sequence[str]):
    """The names of the model's variables, then the text of each auxiliary one."""

    def __init__(self, variables: Sequence[Any], auxiliaries: Sequence[Auxiliary]) -> None:
        self._variables, self._auxiliaries = variables, auxiliaries

    def __len__(self) -> int:
        return len(self._variables) + len(self._auxiliaries)

    def __getitem__(self, index: Any) -> Any:
        if index < len(self._variables):
            return name_of(self._variables[index])
        part = Spelling(self._variables, self._auxiliaries)(int(index))
        text = text_of(part)
        is_loose = isinstance(part, SumExpression | ProductExpression | DivisionExpression)
        return f"({text})" if is_loose or text.startswith("-") else text

"""Expressions as text, for messages and for the names of auxiliary variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_bilincut.model.graph import Graph, Node, described

# A longer part goes by the name that the user gave it.
LONGEST_NAMED = 80
# A longer part is cut short, since a recursion doubles its text in every period.
LONGEST = 2000
# A message lists this many names.
NAMES_SHOWN = 3
# How tightly each operation binds.
SUM, NEGATION, PRODUCT, POWER, ATOM = range(5)
_INFIX = {"product": ("*", PRODUCT), "quotient": ("/", PRODUCT), "power": ("**", POWER)}


def some(names: Sequence[str], total: int | None = None, shown: int = NAMES_SHOWN) -> str:
    """The first few names, and how many more there are."""
    more = (total or len(names)) - shown
    return ", ".join(names[:shown]) + (f" and {more} more" if more > 0 else "")


def text_of(graph: Graph, root: int, names: Sequence[str], *, as_factor: bool = False) -> str:
    # The nodes that are long when they are written out.
    long: set[int] = set()

    def bound(part: tuple[str, int], least: int) -> str:
        return part[0] if part[1] >= least else f"({part[0]})"

    def written(node: Node, parts: list[tuple[str, int]]) -> tuple[str, int]:
        if node.kind == "variable":
            return names[int(node.number)], ATOM
        if node.kind == "constant":
            return f"{node.number:.15g}", ATOM if node.number >= 0 else PRODUCT
        if node.kind == "sum":
            rest = (f" - {t[1:].lstrip()}" if t[0] == "-" else f" + {t}" for t, _ in parts[1:])
            return parts[0][0] + "".join(rest), SUM
        if node.kind == "negation" or (node.kind == "product" and parts[0][0] == "-1"):
            return f"- {bound(parts[-1], PRODUCT)}", NEGATION
        if node.kind == "power" and graph.constant_at(node.arguments[1]) == 0.5:
            return f"sqrt({parts[0][0]})", ATOM
        if node.kind in _INFIX:
            sign, rank = _INFIX[node.kind]
            left = bound(parts[0], rank + (node.kind == "power"))
            return f"{left}{sign}{bound(parts[1], rank + 1)}", rank
        return f"{described(node.kind)}({', '.join(text for text, _ in parts)})", ATOM

    def visit(index: int, node: Node, parts: list[tuple[str, int]]) -> tuple[str, int]:
        text, rank = written(node, parts)
        if len(text) > LONGEST_NAMED or not long.isdisjoint(node.arguments):
            long.add(index)
            if index in graph.labels:
                return graph.labels[index], ATOM
        return (text, rank) if len(text) <= LONGEST else (f"{text[:LONGEST_NAMED]}...", SUM)

    return bound(graph.fold(root, visit), POWER if as_factor else SUM)


@dataclass(frozen=True, eq=False)
class VariableNames(Sequence[str]):
    """Given names, then the text of each further variable's node, worked out when asked for."""

    given: Sequence[str]
    graph: Graph
    nodes: Sequence[int]

    def __len__(self) -> int:
        return len(self.given) + len(self.nodes)

    def __getitem__(self, index: Any) -> Any:
        if index < len(self.given):
            return self.given[index]
        return text_of(self.graph, self.nodes[index - len(self.given)], self, as_factor=True)

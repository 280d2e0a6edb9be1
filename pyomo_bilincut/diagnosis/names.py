"""Long lists of names, shortened by indexed component."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection

# A list of up to this many is shown whole, and a longer one by this many components.
MOST_SHOWN = 8
LONGEST_NAME = 60


def component_of(name: str) -> str:
    """`unit[*].flow[*]` for `unit[a].flow[3,4]`."""
    return re.sub(r"\[[^\]]*\]|(?<=\w)\([^)]*\)$", "[*]", name)


def listed(entries: Collection[str]) -> str:
    """Each entry begins with a name. Of many, the first of each component stands for the others."""
    groups = defaultdict(list)
    for number, entry in enumerate(entries):
        kind = component_of(entry).split(" ")[:2] if len(entries) > MOST_SHOWN else [number]
        groups[tuple(kind)].append(entry[:LONGEST_NAME] + "..." * (len(entry) > LONGEST_NAME))
    shown = list(groups.values())[:MOST_SHOWN]
    parts = [first + f" and {len(more)} like it" * bool(more) for first, *more in shown]
    others = len(entries) - sum(map(len, shown))
    return ", ".join(parts) + f", and {others} others" * bool(others)

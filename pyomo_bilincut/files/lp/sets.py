"""The SOS section of an LP file."""

from __future__ import annotations

import re
from collections.abc import Callable

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.listing import OrderedSet
from pyomo_bilincut.files.lp.sections import Passage
from pyomo_bilincut.files.prepared import NUMBER

_ITEM = re.compile(
    r"(?:(?P<name>\S+?)\s*:\s*)?[Ss](?P<level>[12])\s*::"
    rf"|(?P<member>\S+?)\s*:\s*(?P<weight>[+-]?{NUMBER})(?!\S)|\S+"
)


def ordered_sets(passage: Passage, index_of: Callable[[str], int]) -> list[OrderedSet]:
    sets: list[OrderedSet] = []
    text = "\n".join(line for _, line in passage.lines)
    for item in _ITEM.finditer(text):
        if item["level"]:
            sets.append({"name": item["name"] or "", "level": int(item["level"]), "members": []})
        elif item["member"] and sets:
            sets[-1]["members"].append((index_of(item["member"]), float(item["weight"])))
        else:
            number, _ = passage.lines[text.count("\n", 0, item.start())]
            raise ContentError(
                f"line {number}: expected an SOS constraint of level 1 or 2, as in "
                f"'pick: S1 :: x:1 y:2', but found {item[0][:60]!r}"
            )
    return sets

"""A CSV file that takes a line as each run finishes, and from which a rerun resumes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from pyomo_bilincut.study.sheet import Sheet, SheetLine, as_number, as_text, as_word


class RunLog:
    """Lines with these `columns`. Two lines are of the same run if they agree on all of `key`."""

    def __init__(
        self, path: Path, columns: Sequence[str], key: Sequence[str], numeric: Sequence[str] = ()
    ) -> None:
        self.sheet, self._key = Sheet(path, columns, numeric), key
        self._runs: dict[tuple[str, ...], list[SheetLine]] = defaultdict(list)
        for line in self.sheet.lines:
            self._runs[self._key_of(line)].append(line)

    def lines_of(self, run: Mapping[str, object]) -> list[SheetLine]:
        return self._runs.get(self._key_of(run), [])

    def find(self, run: Mapping[str, object]) -> SheetLine | None:
        """The last line of the run, as text."""
        return next(reversed(self.lines_of(run)), None)

    def differences(self, run: Mapping[str, object]) -> list[list[str]]:
        """For each run that has lines, the columns of the key in which it differs from `run`."""
        own = self._key_of(run)
        return [
            [column for column, a, b in zip(self._key, own, key, strict=True) if a != b]
            for key in self._runs
        ]

    def add(self, line: Mapping[str, object]) -> None:
        added = self.sheet.add(line)
        self._runs[self._key_of(added)].append(added)

    def _key_of(self, line: Mapping[str, object]) -> tuple[str, ...]:
        return tuple(_meaning(as_text(line[column])) for column in self._key)


def _meaning(cell: str) -> str:
    """The same for every spelling of a number or a word. A spreadsheet keeps 15 digits."""
    if (number := as_number(cell)) is not None:
        return f"{number:.15g}"
    return as_word(cell) if cell.isalnum() else cell

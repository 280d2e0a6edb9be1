"""The file formats, and the error for a file that cannot be used."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyomo_bilincut.errors import BilincutError

READABLE = ("lp", "mps", "nl", "pip", "osil")
WRITABLE = ("lp", "mps", "nl")


class FileError(BilincutError):
    """A file cannot be read or written. The message is one line, and starts with the path."""


class ContentError(BilincutError):
    """What is wrong with a file, from a step that does not know its path."""


def is_gzip_name(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def without_gzip(path: Path) -> Path:
    return path.with_suffix("") if is_gzip_name(path) else path


def format_of(path: Path, allowed: tuple[str, ...]) -> str:
    """The format that the extension names, in any case and before any `.gz`."""
    extension = without_gzip(path).suffix.lower().removeprefix(".")
    if extension not in allowed:
        listed = ", ".join(f".{name}" for name in allowed)
        raise FileError(f"{path}: unknown format; the name must end in one of {listed}")
    return extension


def name_files(path: Path) -> tuple[Path, Path]:
    """Where AMPL keeps the names of an NL file's rows and of its columns."""
    plain = without_gzip(path)
    row, column = (".ROW", ".COL") if plain.suffix.isupper() else (".row", ".col")
    return plain.with_suffix(row), plain.with_suffix(column)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn what goes wrong with a file into one line that starts with its path."""
    try:
        yield
    except ContentError as error:
        raise FileError(f"{path}: {error}") from None
    except OSError as error:
        cause = error.strerror or str(error)
        raise FileError(f"{path}: {cause[:1].lower()}{cause[1:]}") from None

"""The file formats, and the error for a file that cannot be used."""

from __future__ import annotations

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from pyomo_bilincut.errors import BilincutError

# Gurobi and CPLEX give files with anonymous names an extension of their own.
ALIASES = {"rlp": "lp", "rew": "mps", "qps": "mps"}
READABLE = ("lp", "mps", "nl", "pip", "osil", "qplib", *ALIASES)
WRITABLE = ("lp", "mps", "nl")
# Formats that Pyomo or a solver writes and that are not read, each with how to convert it.
_FOREIGN = {
    ".gms": "GAMS model. In GAMS, solve it with the solver CONVERT and the line "
    "'OSiL model.osil' in convert.opt. If Pyomo wrote it, use m.write('model.nl') instead",
    ".cip": "SCIP model. In Python, run: m = pyscipopt.Model(); m.readProblem('model.cip'); "
    "m.writeProblem('model.nl')",
    ".bar": "BARON model. Have the program that made it write an NL file, as Pyomo does "
    "with m.write('model.nl')",
    ".mof.json": "MathOptFormat model. In Julia with JuMP, run: "
    'write_to_file(read_from_file("model.mof.json"), "model.nl")',
}
COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": partial(gzip.compress, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}


class FileError(BilincutError):
    """A file cannot be read or written. The message is one line, and starts with the path."""


class ContentError(BilincutError):
    """What is wrong with a file, from a step that does not know its path."""


def unsupported(part: str) -> ContentError:
    return ContentError(f"has {part}, which cannot be carried over; write it as ordinary rows")


def suffixes(names: Iterable[str]) -> str:
    """For a message: `.lp, .mps, .nl`."""
    return ", ".join(f".{name.removeprefix('.')}" for name in names)


def uncompressed(path: Path) -> Path:
    """The path less the `.gz`, or the like, of a compressed file."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSORS else path


def format_of(path: Path, allowed: tuple[str, ...]) -> str:
    """The format that the extension names, in any case and before any `.gz`."""
    extension = uncompressed(path).suffix.lower().removeprefix(".")
    if extension not in allowed:
        raise FileError(f"{path}: unknown format; the name must end in one of {suffixes(allowed)}")
    return extension


def require_no_foreign_format(path: Path) -> None:
    for ending, advice in _FOREIGN.items():
        if uncompressed(path).name.lower().endswith(ending):
            raise ContentError(f"must be converted first, as it is a {advice}")


def name_files(path: Path) -> tuple[Path, Path]:
    """Where AMPL keeps the names of an NL file's rows and of its columns."""
    plain = uncompressed(path)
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

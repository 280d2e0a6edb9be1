"""From a path to its bytes, and from bytes to text."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import stat
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyomo_bilincut.files.formats import ContentError

# Some ten million terms, which is more than Pyomo holds in a workstation's memory.
SIZE_LIMIT = 256 * 2**20

_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
# UTF-16 is full of these, and CPLEX puts one for each letter that its code page lacks.
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
# Text that is copied from a web page brings these.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def load(path: Path) -> bytes:
    """The file's bytes, decompressed if they are compressed, whatever the name says."""
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise ContentError("is a directory, not a model file")
    if not stat.S_ISREG(status.st_mode):
        raise ContentError("is not a regular file")
    too_large = f"is larger than the size limit of {SIZE_LIMIT / 2**20:g} MiB"
    if status.st_size > SIZE_LIMIT:
        raise ContentError(too_large)
    with path.open("rb") as file:
        start = file.read(10)
        file.seek(0)
        kind = next((k for k, (mark, _) in _COMPRESSIONS.items() if re.match(mark, start)), None)
        if kind is None:
            return file.read()
        try:
            content = _COMPRESSIONS[kind][1](file).read(SIZE_LIMIT + 1)
        except EOFError:
            raise ContentError(f"is truncated: the {kind} data stop early") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise ContentError(f"holds damaged {kind} data ({error})") from None
    if len(content) > SIZE_LIMIT:
        raise ContentError(f"{too_large} once decompressed")
    return content


def decode(content: bytes) -> str:
    """UTF-8 as text with `\\n` line ends, and without the Ctrl-Z that may end a DOS file."""
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise not_utf8(error.object.count(b"\n", 0, error.start) + 1) from None
    text = (text if text.isascii() else _INVISIBLE.sub("", text)).rstrip("\x1a")
    if control := _CONTROL_CHARACTER.search(text):
        raise not_utf8(text.count("\n", 0, control.start()) + 1)
    if not text or text.isspace():
        raise ContentError("is empty")
    return re.sub("\r\r*\n?", "\n", text)


def not_utf8(line: int) -> ContentError:
    return ContentError(f"line {line} is binary, or in another encoding; save the file as UTF-8")

"""From a path to its bytes and its text, however the file was saved."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import re
import stat
import zlib
from collections.abc import Callable
from contextlib import suppress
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
# As XML declares it, and as CPLEX does in a comment.
_DECLARED_ENCODING = re.compile(
    rb"\s*(?:<\?xml[^>]*encoding=[\"']|[\\*] ?ENCODING=)([\w.-]+)", re.I
)
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Byte-order marks, what text copied from a web page brings, and the Ctrl-Z that ends a DOS file.
_INVISIBLE = re.compile(r"[\ufeff\u200b\u200e\u200f\u2060]|\x1a(?=[\x1a\s]*\Z)")
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")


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
    """Text with `\\n` line ends.

    Bytes of a code page that the file does not declare are kept as surrogates, since they do no
    harm in a comment.
    """
    wide = _wide_encoding(content)
    try:
        text = content.decode(wide) if wide else _decode_narrow(content)
    except UnicodeDecodeError:
        raise ContentError(f"is binary, or truncated {str(wide).upper()} text") from None
    text = _INVISIBLE.sub("", text)
    if _CONTROL_CHARACTER.search(text):
        raise ContentError("is binary, not a model saved as text")
    if not text or text.isspace():
        raise ContentError("is empty")
    return re.sub("\r+\n?", "\n", text) if "\r" in text else text


def require_decoded(text: str, first_line: int = 1) -> None:
    """Refuse a legacy code page outside comments: nothing says which one it is."""

    def line(position: int) -> int:
        return first_line + text.count("\n", 0, position)

    # CPLEX puts this for each letter that its code page lacks, so two names may have become one.
    if "\x1a" in text:
        raise ContentError(
            f"line {line(text.index(chr(0x1A)))}: letters of a name were lost when it was written; "
            "write it as UTF-8 (in CPLEX: set read fileencoding UTF-8)"
        )
    if found := _UNDECODED_BYTE.search(text):
        raise ContentError(
            f"line {line(found.start())} is not UTF-8 "
            f"(byte 0x{ord(found[0]) - 0xDC00:02X}); save the file as UTF-8"
        )


def _decode_narrow(content: bytes) -> str:
    # An editor that saves as UTF-8 leaves the declaration standing, so UTF-8 goes first.
    with suppress(UnicodeError):
        return content.decode()
    declared = _DECLARED_ENCODING.match(content)
    if declared and not declared[1].lower().startswith(b"utf"):
        with suppress(LookupError, UnicodeError):
            return content.decode(declared[1].decode())
    return content.decode(errors="surrogateescape")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, the zero bytes of the first characters, which are ASCII, tell.
    zeros = "".join("x" if byte else "0" for byte in content[:4])
    patterns = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return patterns.get(zeros)

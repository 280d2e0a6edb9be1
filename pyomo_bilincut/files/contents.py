"""From a path to its bytes and its text, however the file was saved."""

from __future__ import annotations

import codecs
import gzip
import re
import stat
import zlib
from pathlib import Path

from pyomo_bilincut.files.formats import ContentError

# Some ten million terms, which is more than Pyomo holds in a workstation's memory.
SIZE_LIMIT = 256 * 2**20

_GZIP_MARK = b"\x1f\x8b"
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
# Byte-order marks, what text copied from a web page brings, and the Ctrl-Z that ends a DOS file.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")


def load(path: Path) -> bytes:
    """The file's bytes, decompressed if they are gzip, whatever the name says."""
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise ContentError("is a directory, not a model file")
    if not stat.S_ISREG(status.st_mode):
        raise ContentError("is not a regular file")
    too_large = f"is larger than the size limit of {SIZE_LIMIT / 2**20:g} MiB"
    if status.st_size > SIZE_LIMIT:
        raise ContentError(too_large)
    with path.open("rb") as file:
        compressed = file.read(2) == _GZIP_MARK
        file.seek(0)
        if not compressed:
            return file.read()
        try:
            content = gzip.GzipFile(fileobj=file).read(SIZE_LIMIT + 1)
        except EOFError:
            raise ContentError("is truncated: the gzip data stop early") from None
        except (gzip.BadGzipFile, zlib.error) as error:
            raise ContentError(f"holds damaged gzip data ({error})") from None
    if len(content) > SIZE_LIMIT:
        raise ContentError(f"{too_large} once decompressed")
    return content


def decode(content: bytes, encoding: str = "utf-8") -> str:
    """Text with `\\n` line ends. `encoding` holds unless the bytes are UTF-16 or UTF-32.

    Bytes of another code page are kept as surrogates, since they do no harm in a comment.
    """
    wide = _wide_encoding(content)
    try:
        text = content.decode(wide) if wide else content.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise ContentError(f"is binary, or truncated {(wide or encoding).upper()} text") from None
    text = _INVISIBLE.sub("", text)
    if _CONTROL_CHARACTER.search(text):
        raise ContentError("is binary, not a model saved as text")
    if not text or text.isspace():
        raise ContentError("is empty")
    return re.sub("\r+\n?", "\n", text) if "\r" in text else text


def require_decoded(text: str) -> None:
    """Refuse a legacy code page outside comments: nothing says which one it is."""
    if found := _UNDECODED_BYTE.search(text):
        raise ContentError(
            f"line {line_number(text, found.start())} is not UTF-8 "
            f"(byte 0x{ord(found[0]) - 0xDC00:02X}); save the file as UTF-8"
        )


def line_number(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, the zero bytes of the first characters, which are ASCII, tell.
    zeros = "".join("x" if byte else "0" for byte in content[:4])
    patterns = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return patterns.get(zeros)

"""A kernel's machine code on disk, in place of Numba's own cache.

That one runs a damaged file or fails on it, fails on a full disk, needs the source as a file, and
sees no change outside that file. Nor does it read a folder that it cannot write. Here, whatever
cannot be loaded is compiled anew. This takes private names, so setup.cfg limits Numba's version.
"""

from __future__ import annotations

import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from pyomo_bilincut.kernels.cache import cache_folder, prefix, searched_folders, warn_not_kept

logger = logging.getLogger("pyomo_bilincut")

CHECKSUM_BYTES = hashlib.sha256().digest_size


class Store(NullCache):
    """A kernel's cache. A file has a checksum and the code of one signature for one machine."""

    def __init__(self, function: Callable[..., Any]) -> None:
        package = function.__module__.partition(".")[2].rpartition(".")[0]
        self._stem = f"{prefix(package)}-{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in searched_folders():
            try:
                content = (folder / self._name(signature, context.codegen())).read_bytes()
                checksum, code = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
                if hashlib.sha256(code).digest() == checksum:
                    return CompileResult._rebuild(context, *pickle.loads(code))
            except Exception as error:
                logger.debug("No kernel %s from %s: %r", self._stem, folder, error)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Such code holds addresses of this process.
        if compiled.library.has_dynamic_globals or (folder := cache_folder()) is None:
            return
        draft = folder / f"{uuid.uuid4().hex}.tmp"
        try:
            code = dumps(compiled._reduce())
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            os.replace(draft, folder / self._name(signature, compiled.codegen))
        except Exception as error:
            warn_not_kept(f"writing to {folder} failed ({getattr(error, 'strerror', error)})")
        finally:
            with suppress(OSError):
                draft.unlink()

    def _name(self, signature: Any, codegen: Any) -> str:
        fit = (list(map(str, signature)), codegen.magic_tuple(), numba.__version__, sys.version)
        return f"{self._stem}-{hashlib.sha256(repr(fit).encode()).hexdigest()[:16]}.nbc"

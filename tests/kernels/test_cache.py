import shutil
from pathlib import Path

import pytest

from pyomo_bilincut.kernels import cache
from pyomo_bilincut.separation.cover import partitions
from pyomo_bilincut.theory import formulas

# Past the memory of the process's own folder.
find_folder = cache.cache_folder.__wrapped__


def test_an_edited_formula_gives_a_kernel_another_cache(tmp_path, monkeypatch):
    folder, source = Path(partitions.__file__).parent, Path(formulas.__file__)
    before = cache.digest(folder)
    assert partitions.search_covers.py_func.__qualname__.endswith(before)
    edited = Path(shutil.copy(source, tmp_path))
    shared = [edited if path == source else path for path in cache.SHARED_SOURCES]
    monkeypatch.setattr(cache, "SHARED_SOURCES", shared)
    assert cache.digest(folder) == before
    edited.write_text(edited.read_text().replace("COVER_RHS = -1.0", "COVER_RHS = -2.0"))
    assert cache.digest(folder) != before


@pytest.fixture
def blocked(tmp_path, monkeypatch):
    """Not even an administrator can make a folder inside a file."""
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "chosen"))
    monkeypatch.setattr(cache, "HERE", tmp_path / "file")
    return tmp_path / "file"


def test_the_users_cache_stands_in_for_folders_that_cannot_be_written(blocked, monkeypatch, caplog):
    own = blocked.parent / "own"
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_, **__: own)
    assert find_folder() == own and not caplog.records


def test_with_no_folder_one_warning_gives_the_remedy(blocked, monkeypatch, caplog):
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_, **__: blocked)
    assert find_folder() is None
    (warning,) = caplog.messages
    assert str(blocked / "chosen") in warning and "Set NUMBA_CACHE_DIR" in warning

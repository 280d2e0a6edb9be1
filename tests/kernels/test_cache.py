import compileall
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_bilincut.kernels import cache, warmup

ROOT = Path(__file__).parents[2]
# Past the memory of the process's own folder.
find_folder = cache.cache_folder.__wrapped__
PREFIX = "from pyomo_bilincut.kernels.cache import prefix; print([prefix('separation.cover')])"


@pytest.fixture
def copy(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "pyomo_bilincut", tmp_path / "copy/pyomo_bilincut", ignore=skipped)
    return tmp_path / "copy"


def printed(program, place):
    environment = os.environ | {"PYTHONPATH": str(place), "PYTHONDONTWRITEBYTECODE": "1"}
    environment["NUMBA_CACHE_DIR"] = str(cache.cache_folder())
    command = [sys.executable, "-c", program]
    return subprocess.check_output(command, cwd=place.parent, env=environment, text=True)


@pytest.mark.parametrize("has_sources", [True, False])
def test_an_edited_formula_gives_a_kernel_another_cache(copy, has_sources):
    source = copy / "pyomo_bilincut/theory/formulas.py"
    text = source.read_text()

    def prefix(text):
        source.write_text(text)
        if not has_sources:
            compileall.compile_file(source, legacy=True, force=True, quiet=1)
            source.unlink()
        return printed(PREFIX, copy)

    before = prefix(text)
    assert (cache.prefix("separation.cover") in before) == has_sources
    assert prefix(text.replace("COVER_RHS = -1.0", "COVER_RHS = -2.0")) != before


def test_from_an_archive_a_file_is_read_and_cut_with_the_kept_kernel(copy):
    warmup.load("cover")
    program = f"""
import json, pyomo.environ as pyo, pyomo_bilincut as bc
model = bc.read({str(ROOT / "tests/released/data/02c37f4/small.lp")!r})
report = pyo.TransformationFactory("bilincut.cover").apply_to(model, tighten_bounds=False)
from pyomo_bilincut.separation.cover.partitions import search_covers
print(json.dumps([bc.__file__, report.cuts, len(search_covers.stats.cache_hits)]))
"""
    file, cuts, hits = json.loads(printed(program, Path(shutil.make_archive(copy, "zip", copy))))
    assert "copy.zip" in file and cuts > 0 and hits == 1


@pytest.fixture
def blocked(tmp_path, monkeypatch):
    """Not even an administrator can make a folder inside a file."""
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "chosen"))
    monkeypatch.setattr(cache, "HERE", tmp_path / "file")
    monkeypatch.setattr(cache, "searched_folders", cache.searched_folders.__wrapped__)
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

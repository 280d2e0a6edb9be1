"""First use. Each script is a process of its own, with an empty cache."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pyomo.environ as pyo
import pytest

from pyomo_bilincut.kernels import cache, warmup
from pyomo_bilincut.separation.cover.partitions import search_covers
from pyomo_bilincut.separation.hull.cuts import _separate
from tests.models import separable

START = """
import json, sys
import pyomo.environ as pyo
import pyomo_bilincut as bc
from pyomo_bilincut.kernels import warmup
from tests.models import separable

def cover(**options):
    return pyo.TransformationFactory("bilincut.cover").apply_to(separable(), **options)
"""


@pytest.fixture
def run(tmp_path):
    def run(script):
        done = subprocess.run(
            [sys.executable, "-c", START + script],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
            check=True,
        )
        return json.loads(done.stdout), done.stderr

    yield run
    with suppress(psutil.NoSuchProcess, FileNotFoundError):
        compiler(tmp_path).kill()


def compiler(folder):
    return psutil.Process(int((folder / warmup.MARKER).read_text()))


def test_a_limited_call_leaves_compiling_to_a_process_that_outlives_it(run, tmp_path):
    (cuts, text, has_numba), notice = run("""
report = cover(time_limit=5)
print(json.dumps([report.cuts, str(report), "numba" in sys.modules]))
""")
    assert (cuts, has_numba) == (0, False)
    assert "separator cover (compiling)" in text and "more time may give a better bound" in text
    assert notice.count("compiling the cut routines") == 1
    first = compiler(tmp_path)

    # The next call starts no second one. With no limit it waits, and its cuts are the usual ones.
    (cuts, misses, limited), _ = run("""
warmup.start("cover")
cuts = list(map(str, cover().inequalities))
from pyomo_bilincut.separation.cover.partitions import search_covers
print(json.dumps([cuts, len(search_covers.stats.cache_misses), str(cover(time_limit=20))]))
""")
    usual = pyo.TransformationFactory("bilincut.cover").apply_to(separable())
    assert cuts == list(map(str, usual.inequalities)) and cuts
    assert misses == 0 and "compiling" not in limited
    assert int((tmp_path / warmup.MARKER).read_text()) == first.pid


def test_files_that_do_not_load_are_not_compiled_on_the_clock(run, tmp_path):
    """As when they are damaged, or come from another processor or Python."""
    warmup.load("cover")
    ((cached, _), *_) = cache.cached_files("cover")
    (tmp_path / cached.name).touch()
    (cuts, signatures), notice = run("""
report = cover(time_limit=20)
from pyomo_bilincut.separation.cover.partitions import search_covers
print(json.dumps([report.cuts, len(search_covers.signatures)]))
""")
    assert (cuts, signatures) == (0, 0) and "compiling" in notice


def test_with_numba_switched_off_a_call_goes_on_and_names_the_switch(run, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    (limited, unlimited), notice = run("""
warmup.load()
print(json.dumps([cover(time_limit=5).bound, cover().bound]))
""")
    assert limited == pytest.approx(unlimited) and limited > 0
    assert notice.count("NUMBA_DISABLE_JIT") == 1 and "compiling" not in notice


def test_real_calls_need_only_the_kernels_that_are_loaded_ahead():
    warmup.load()
    for name in ("hull", "cover"):
        model = separable(size=20, terms=18 if name == "hull" else 4)
        assert pyo.TransformationFactory(f"bilincut.{name}").apply_to(model, max_rounds=2).rounds
    assert len(_separate.signatures) == len(search_covers.signatures) == 1

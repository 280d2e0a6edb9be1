import shutil
from pathlib import Path

from pyomo_bilincut.separation import compiling
from pyomo_bilincut.separation.cover import partitions
from pyomo_bilincut.theory import formulas


def test_an_edited_formula_gives_a_kernel_another_cache(tmp_path, monkeypatch):
    folder = Path(partitions.__file__).parent
    before = compiling.digest(folder)
    assert partitions.search_covers.py_func.__qualname__.endswith(before)
    edited = Path(shutil.copy(formulas.__file__, tmp_path))
    edited.write_text(edited.read_text().replace("COVER_RHS = -1.0", "COVER_RHS = -2.0"))
    monkeypatch.setattr(formulas, "__file__", str(edited))
    assert compiling.digest(folder) != before

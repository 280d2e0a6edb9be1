"""The programs in the released manual run unchanged."""

import glob
import shlex
import shutil

import pytest

from pyomo_bilincut.cli import main
from tests.released.stored import DATA, stored_json


@pytest.mark.parametrize("page", sorted((DATA / "manual").iterdir()), ids=lambda page: page.stem)
def test_the_python_of_a_page(page, folder):
    namespace = {}
    exec(compile(page.read_text(encoding="utf-8"), str(page), "exec"), namespace)
    assert "bc" in namespace


@pytest.mark.parametrize("line", stored_json("commands"))
def test_a_command_line(line, folder, capfd):
    (folder / "models").mkdir()
    for name in ("model.lp", "models/a.lp"):
        shutil.copy("packing.lp", name)
    _, *words = shlex.split(line, comments=True)
    assert main([name for word in words for name in glob.glob(word) or [word]]) == 0
    assert capfd.readouterr().out

"""The programs in the released manuals run unchanged."""

import glob
import shlex
import shutil

import pytest

from pyomo_bilincut.cli import main
from tests.released.stored import DATA, RELEASES, stored_json
from tests.test_docs import PAGES, python_blocks

# What two releases share runs once, and what today's manual still holds is run by its own test.
TODAY = {"\n".join(python_blocks(page)) for page in PAGES}
PROGRAMS = {
    text: (release, page.stem)
    for release in RELEASES
    for page in sorted((DATA / release / "manual").iterdir())
    if (text := page.read_text(encoding="utf-8")) not in TODAY
}
COMMANDS = {line: release for release in RELEASES for line in stored_json(release, "commands")}


@pytest.mark.parametrize(("release", "page"), PROGRAMS.values())
def test_the_python_of_a_page(release, page, folder):
    page = DATA / release / "manual" / f"{page}.txt"
    namespace = {}
    exec(compile(page.read_text(encoding="utf-8"), str(page), "exec"), namespace)
    assert "bc" in namespace or "pyomo_bilincut" in namespace


@pytest.mark.parametrize(("line", "release"), COMMANDS.items())
def test_a_command_line(line, folder, capfd, no_workers):
    (folder / "models").mkdir()
    for name in ("model.lp", "models/a.lp"):
        shutil.copy("packing.lp", name)
    _, *words = shlex.split(line, comments=True)
    assert main([name for word in words for name in glob.glob(word) or [word]]) == 0
    assert capfd.readouterr().out

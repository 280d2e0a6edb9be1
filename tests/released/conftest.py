import shutil

import pytest

from tests.released.stored import DATA


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the stored model files and their study."""
    monkeypatch.chdir(tmp_path)
    for name in ("small.lp", "packing.lp", "study.csv"):
        shutil.copy(DATA / name, tmp_path)
    return tmp_path

import shutil

import pytest

from tests.released.stored import DATA, RELEASES


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def folder(release, tmp_path, monkeypatch):
    """The working folder, with the stored model files and their study."""
    monkeypatch.chdir(tmp_path)
    for name in ("small.lp", "packing.lp", "study.csv"):
        shutil.copy(DATA / release / name, tmp_path)
    return tmp_path

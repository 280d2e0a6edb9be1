import errno
from pathlib import Path

import pytest

from pyomo_bilincut.kernels import store
from pyomo_bilincut.kernels.compiling import kernel


def compilations():
    """How many a new process would need to call a small kernel."""

    def triple(x):
        return 3 * x

    triple.__module__ = "pyomo_bilincut.separation.cover.partitions"
    compiled = kernel(triple)
    assert compiled(14) == 42
    return len(compiled.stats.cache_misses)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "searched_folders", lambda: [tmp_path])
    monkeypatch.setattr(store, "cache_folder", lambda: tmp_path)
    return tmp_path


DAMAGES = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[:1000],
    "zeroed": lambda content: bytes(len(content)),
    "one bit": lambda content: content[:500] + bytes([content[500] ^ 1]) + content[501:],
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_compiled_anew_and_replaced(folder, damage):
    assert [compilations(), compilations()] == [1, 0]
    (file,) = folder.iterdir()
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert [compilations(), compilations()] == [1, 0]


def test_a_full_disk_gives_one_warning_and_leaves_no_file(folder, monkeypatch, caplog):
    def write(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write)
    assert [compilations(), compilations()] == [1, 1]
    (warning,) = caplog.messages
    assert "No space left" in warning and list(folder.iterdir()) == []


def test_a_folder_that_cannot_be_written_is_still_read(monkeypatch):
    assert compilations() == 1
    monkeypatch.setattr(store, "cache_folder", lambda: None)
    assert compilations() == 0

import pytest

from pyomo_bilincut import BilincutError
from pyomo_bilincut.cli.ledger import Ledger, csv_line

COLUMNS, KEY = ("name", "limit", "seconds"), ("name", "limit")
LINES = [
    {"name": '=é, "a"\nb', "limit": None, "seconds": -1.25},
    {"name": "'c", "limit": 60.0, "seconds": 12.5},
]


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    assert csv_line(["=cost", " @a", "-b", "x[red]", -1.5, None]) == "'=cost,'@a,'-b,x[red],-1.5,\n"


def test_a_file_torn_anywhere_gives_whole_lines_only(tmp_path):
    path = tmp_path / "runs.csv"
    ledger = Ledger(path, COLUMNS, KEY)
    for line in LINES:
        ledger.add(line)
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        ledger = Ledger(path, COLUMNS, KEY)
        for line in LINES:
            if found := ledger.find(line):
                assert float(found["seconds"]) == line["seconds"]
            else:
                ledger.add(line)
        assert path.read_bytes() == whole
    assert ledger.find({"name": "'c", "limit": 30.0}) is None


@pytest.mark.parametrize("content", [b"my,own\n1,2", b"notes", b"\0\xff\r\n"])
def test_another_file_is_left_alone(tmp_path, content):
    path = tmp_path / "runs.csv"
    path.write_bytes(content)
    with pytest.raises(BilincutError, match="other columns"):
        Ledger(path, COLUMNS, KEY)
    assert path.read_bytes() == content

import pytest

from pyomo_bilincut import BilincutError
from pyomo_bilincut.study.cells import csv_line
from pyomo_bilincut.study.run_log import RunLog

COLUMNS, KEY = ("name", "seconds", "limit"), ("name", "limit")
LINES = [
    {"name": '=é, "a"\nb', "limit": None, "seconds": -1.25},
    {"name": "'c", "limit": 65.5, "seconds": 12.5},
]


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    assert csv_line(["=cost", " @a", "-b", "x[red]", -1.5, None]) == "'=cost,'@a,'-b,x[red],-1.5,\n"


def test_a_file_torn_anywhere_gives_whole_figures_only(tmp_path):
    path = tmp_path / "runs.csv"
    log = RunLog(path, COLUMNS, KEY)
    for line in LINES:
        log.add(line)
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        log = RunLog(path, COLUMNS, KEY)
        for line in LINES:
            if not log.find(line):
                log.add(line)
        log = RunLog(path, COLUMNS, KEY)
        assert [float(log.find(line)["seconds"]) for line in LINES] == [-1.25, 12.5]
        assert {line["seconds"] for lines in log.runs.values() for line in lines} == {
            "-1.25",
            "12.5",
        }
    assert log.find({"name": "'c", "limit": 30.0}) is None


def test_a_file_that_is_saved_anew_meanwhile_keeps_its_new_layout(tmp_path):
    path = tmp_path / "runs.csv"
    log = RunLog(path, COLUMNS, KEY, numeric=["seconds"])
    path.write_bytes(b"limit;name;seconds;note\r\n60;a;0,5;slow")
    log.add({"name": "b", "seconds": -1.5, "limit": 60})
    assert path.read_bytes().endswith(b"0,5;slow\r\n60;b;-1,5;\r\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"my,own\n1,2", "other columns"),
        ("name,seconds,limit\né,1,2\n".encode("cp1252"), "line 2 .* save the file as UTF-8"),
        ("name,seconds,limit\n".encode("utf-16"), "save the file as UTF-8"),
        ("name,seconds,limit\n".encode("utf-16-le"), "save the file as UTF-8"),
        (b"notes", "other columns"),
        (b"\0\xff\r\n", "is binary"),
        (b"PK\x03\x04\x14\0", "is binary"),
        (b"name;limit\na;1\n", "lacks the column seconds"),
        (b"name,seconds,limit,Seconds\n", "seconds twice"),
        (b"name,seconds,limit\na,1,5,60\n", "line 2 .*4 cells for 3 columns"),
        (b'name,seconds,limit\na,1,2\n"b,1,2\nc,1,2\nd,1', "line 3 is not CSV"),
    ],
)
def test_another_file_is_left_alone(tmp_path, content, cause):
    path = tmp_path / "runs.csv"
    path.write_bytes(content)
    with pytest.raises(BilincutError, match=cause):
        RunLog(path, COLUMNS, KEY)
    assert path.read_bytes() == content

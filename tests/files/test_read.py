import bz2
import gzip
import lzma
import re

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.files import contents
from tests.files.samples import (
    EXPECTED,
    LP,
    MPS,
    TEXTS,
    blend,
    describe,
    nl_file,
    refusal,
    saved,
)


@pytest.mark.parametrize("extension", TEXTS)
def test_everything_survives(tmp_path, extension):
    content = gzip.compress(TEXTS[extension].encode())
    model = bc.read(saved(tmp_path, f"mélange 1.{extension.upper()}.GZ", content))
    assert describe(model) == EXPECTED
    assert model.x["red"].bounds == (-1, 2)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.rlp.bz2", bz2.compress(LP.encode())),
        ("m.rew.xz", lzma.compress(MPS.encode())),
        ("m.qps", MPS.encode()),
    ],
)
def test_other_extensions_and_compressions(tmp_path, name, content):
    assert describe(bc.read(saved(tmp_path, name, content))) == EXPECTED
    assert "truncated" in refusal(saved(tmp_path, name, content[:-40]))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("extension", TEXTS)
def test_another_encoding_is_told_to_be_utf8(tmp_path, extension, encoding):
    text = TEXTS[extension].replace("link", "lién")
    assert "as UTF-8" in refusal(saved(tmp_path, f"m.{extension}", text.encode(encoding)))
    assert ("row", "lién") in describe(bc.read(saved(tmp_path, f"m.{extension}", text)))


def test_letters_that_cplex_has_lost_are_refused(tmp_path):
    assert "line 7" in refusal(saved(tmp_path, "m.lp", LP.replace("link", "li\x1an")))


@pytest.mark.parametrize("extension", ["lp", "mps"])
def test_notes_after_the_end_are_passed_over(tmp_path, extension):
    content = TEXTS[extension] + "IMPORTANCES\nn 5\nRévisé en mai\n"
    assert describe(bc.read(saved(tmp_path, f"m.{extension}", content))) == EXPECTED


SAVINGS = {
    "bom and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "loose": lambda text: text.replace("\n", " \r\r\n\n  ").replace("  ", "\t\xa0") + "\x1a",
    "other case": lambda text: re.sub(
        r"(?m)^[A-Z][A-Za-z]+( To)?", lambda word: word[0].swapcase(), text
    ).rstrip(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("extension", ["lp", "mps"])
def test_files_as_people_save_them(tmp_path, extension, saving):
    path = saved(tmp_path, f"m.{extension}", SAVINGS[saving](TEXTS[extension]))
    assert describe(bc.read(path)) == EXPECTED


@pytest.mark.parametrize(
    ("extension", "old", "new"),
    [
        ("lp", "[ 2 x[red] * y - y ^ 2 ]", "[ 3 x[red] * y + x[red] * y - 2 y ^ 2 ] / 2"),
        ("mps", " G  mix", " G  mix  $in tonnes"),
        ("mps", "link      -1", "link      -1  $b 4"),
        ("mps", "link", "$link"),
        ("osil", 'coef="3"', 'coef=" 3 "'),
        ("osil", 'type="I" ub="4"', 'type="I " ub="4 "'),
    ],
)
def test_other_spellings_of_the_same_model(tmp_path, extension, old, new):
    assert old in TEXTS[extension]
    found = describe(bc.read(saved(tmp_path, f"m.{extension}", TEXTS[extension].replace(old, new))))
    assert {(kind, name.lstrip("$")): item for (kind, name), item in found.items()} == EXPECTED


def test_a_binary_that_nothing_uses_is_kept_with_a_warning(tmp_path, caplog):
    model = bc.read(saved(tmp_path, "m.lp", LP.replace("End", "spare\nEnd")))
    assert describe(model) == EXPECTED | {("var", "spare"): (0, 1, True)}
    assert "spare" in caplog.text


def test_a_later_bound_replaces_an_earlier_one(tmp_path):
    columns = "".join(f" {name} o 1\n" for name in "abcde")
    entries = [
        "UP a -1",
        "LO a -5",
        "BV b",
        "UP b 0",
        "FR c",
        "UP c 3",
        "UP d -2",
        "UI e 4",
        "MI e",
    ]
    mps = f"ROWS\n N o\nCOLUMNS\n{columns}BOUNDS\n" + "\n".join([*entries, "ENDATA"])
    lp = """min a + b + c + d + e
    bounds
    a <= 7  a <= -1  a >= -9  a >= -5  b <= 0  c free  c <= 3  d = 1  -inf <= d <= -2
    e >= -inf  e <= 4
    binary b
    general e
    end"""
    for path in (saved(tmp_path, "m.mps", mps), saved(tmp_path, "m.lp", lp)):
        found = describe(bc.read(path))
        assert [found["var", name] for name in "abcde"] == [
            (-5, -1, False),
            (0, 0, True),
            (None, 3, False),
            (None, -2, False),
            (None, 4, True),
        ]


@pytest.mark.parametrize("extension", [*TEXTS, "nl"])
def test_no_truncated_file_is_read(tmp_path, extension):
    whole = nl_file(tmp_path, blend()).read_text() if extension == "nl" else TEXTS[extension]
    for length in [*range(0, len(whole), 7), *(end.end() for end in re.finditer("\n", whole))]:
        if length >= len(whole.rstrip()):
            continue
        refusal(saved(tmp_path, f"cut.{extension}", whole[:length]))
    assert "truncated" in refusal(saved(tmp_path, f"cut.{extension}", whole[:-30]))


@pytest.mark.parametrize(
    ("extension", "old", "new", "said"),
    [
        ("lp", "1.5 x", "1,5 x", "line 3: .*1234.5"),
        ("lp", "-0.25", "-0,25", "line 5: .*1234.5"),
        ("lp", "y <= 1.25", "y <= 1 250", "line 10"),
        ("lp", "b - n", "b*n", r"line 7: .*brackets"),
        ("lp", "b - n", "b n", "line 7"),
        ("lp", "b - n", "b/2", "line 7"),
        ("lp", "b - n", "b²", "line 7"),
        ("lp", "b - n", "(b - n)", "line 7"),
        ("lp", "b - n", "New-York", "line 7: New-York may be a name or a difference"),
        ("lp", "= 0\n", "= 2 y\n", "line 7: .*one number"),
        ("lp", "y ^ 2", "y ^ 3", "line 5: expected 2"),
        ("lp", "n <= 3.5", "n >= 3.5", "line 6: expected a range"),
        ("lp", "Generals\n n", "Generals\n N", "line 14: expected a variable of the model"),
        ("lp", "Bounds", "Bonds", "line 9"),
        ("lp", "\\ A", "A", "line 1: expected Minimize"),
        ("lp", "End\n", "End\n" + LP, "after End"),
        ("lp", "End\n", "End\n late: y <= 1", "line 18: .*after End"),
        ("mps", "ENDATA\n", "ENDATA\nNAME\nQMATRIX\n y y 2\nENDATA", "QMATRIX stands after"),
        ("mps", "ENDATA", "QCMATRIX mix\n n n 1\nENDATA", "second QCMATRIX mix"),
        ("mps", "UP bnd       y", "PI bnd       y", "partial integer variable y"),
        ("lp", "End", "Partial Integers\n y > 1\nEnd", "partial integer variable y"),
        ("lp", "End", "Semi Integers\n y > 1\nEnd", "semi-integer variable y"),
        ("lp", "Bounds", "pick: y + 2 f = S1\nBounds", r"SOS constraint \(line 8"),
        ("osil", "<quad", "<constraints/><quad", "second <constraints>"),
        ("lp", "1.5 x", "1e999 x", "line 3: expected a finite"),
        ("mps", "1.5 ", "inf ", "line 11: .* not finite"),
        ("lp", "End", "SOS\n pick: S3 :: y:1 f:2\nEnd", "line 18: .* of level 1 or 2"),
        ("lp", "End", "SOS\n pick: S1 :: y:1,5 f:2\nEnd", "line 18: .*'y:1,5'"),
        ("lp", "End", "SOS\n pick: S2 :: y:1 f:1\nEnd", "pick has equal weights"),
        ("lp", "End", "SOS\n pick: S1 :: y:1 y:2\nEnd", "pick lists a variable twice"),
        ("lp", "End", "Generls\n y\nEnd", "line 17: expected a variable of the model"),
        ("lp", "End", "Nonlinear Constraints\n g: ( MINUS\nEnd", "nonlinear constraint g"),
        ("mps", "ENDATA", "NLCONS\n g E 0\nENDATA", "nonlinear constraint g"),
        ("lp", "End", "Semi-Continuous\n y\nEnd", "semi-continuous variable y"),
        ("lp", "Bounds", " on: b = 1 -> y <= 0\nBounds", "indicator constraint on"),
        ("lp", "End", "General Constraints\n g: f = ABS ( y )\nEnd", "general constraint g"),
        ("lp", "Maximize", "Maximize multi-objectives", "multiple objectives"),
        ("pip", "1.5 x", "1,5 x", "line 3"),
        ("mps", "1.25", "1,25", "line 27: '1,25' is not a number"),
        ("mps", "rhs       span", "rhs       spam", "line 21: the row spam is not declared"),
        ("mps", "FR bnd       f", "FR bnd       g", "line 30: .* not declared"),
        ("mps", "rhs       span", "other     span", "second set"),
        ("mps", "n         link", "n         span", "second value for n span"),
        ("mps", "QCMATRIX", "    y x[red] 3\nQCMATRIX", "both orders"),
        ("mps", "* A", "A", "line 1: expected an MPS section"),
        ("mps", "UP bnd       y", "SC bnd       y", "semi-continuous variable y"),
        ("mps", "ENDATA", "SOS\n S1 pick\n    z 1\nENDATA", "line 39: .* a column and a weight"),
        ("mps", "ENDATA", "INDICATORS\n IF link b 1\nENDATA", "indicator constraint IF link"),
        ("osil", 'ub="1.25"', 'ub="1,25"', "not a number"),
        ("osil", 'ub="1.25"', 'type="D"', "semi-continuous variable y"),
        ("osil", "<quad", "<specialOrderedSets><sos/></specialOrderedSets><quad", "SOS"),
        ("osil", "<osil ", '<!DOCTYPE osil [<!ENTITY a "b">]><osil ', "entities"),
        ("osil", 'idxTwo="1" coef="3"', 'idxTwo="9" coef="3"', "idxTwo=9, not from 0 to 4"),
        ("osil", 'Variables="5"', 'Variables="6"', "holds 5 items"),
        ("osil", "<el>6</el>", "<el>5</el>", "do not fit together"),
        ("osil", 'incr="1">2', 'incr="2">2', "<colIdx> holds 6"),
        ("osil", 'mult="2"', 'mult="2e9"', "more than the limit of 10,000,000"),
        ("mps", "    y         x[red]    1\n", "", "QCMATRIX mix is not symmetric"),
        ("lp", "- 2 y", "- 2 * - y", "line 3: expected a term"),
        ("lp", "y <= 1.25", "y >= 1e30", "variable y has the limits inf and inf"),
    ],
)
def test_what_a_reader_would_misread_is_refused(tmp_path, extension, old, new, said):
    assert old in TEXTS[extension]
    path = saved(tmp_path, f"m.{extension}", TEXTS[extension].replace(old, new, 1))
    assert re.search(said, refusal(path))


@pytest.mark.parametrize("extension", [*TEXTS, "nl"])
@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "is binary"),
        (gzip.compress(LP.encode())[:-20], "is truncated"),
        (b"Dear colleague,\nthe model follows.\nEnd\nENDATA\n", "expected|header|XML"),
    ],
)
def test_what_is_no_model(tmp_path, extension, content, said):
    assert re.search(said, refusal(saved(tmp_path, f"m.{extension}", content)))


def test_a_scalar_of_a_file_holds_all_that_pyomo_s_own_does(tmp_path):
    def state(component):
        slots = (
            name for kind in type(component).__mro__ for name in vars(kind).get("__slots__", ())
        )
        names = {*vars(component), *slots} - {"__weakref__", "__dict__"}
        return type(component), {name: type(getattr(component, name)) for name in names}

    read, own = bc.read(saved(tmp_path, "m.lp", LP)), pyo.ConcreteModel()
    own.f, own.link = pyo.Var(), pyo.Constraint()
    own.link.set_value(own.f == 0)
    assert (state(read.f), state(read.link)) == (state(own.f), state(own.link))
    read.f.fix(2)
    read.link.deactivate()
    assert not read.y.fixed and read.y.value is None and read.span.active
    assert describe(read.clone()) == describe(read)


def test_bad_paths(tmp_path):
    assert refusal(tmp_path / "m.lp") == "no such file or directory"
    assert "directory" in refusal(tmp_path)
    assert "unknown format" in refusal(saved(tmp_path, "m.py", "raise SystemExit"))


def test_the_size_limit_holds_after_decompression(tmp_path, monkeypatch):
    with (tmp_path / "sparse.lp").open("wb") as file:
        file.truncate(contents.SIZE_LIMIT + 1)
    assert "size limit of 256 MiB" in refusal(tmp_path / "sparse.lp")
    monkeypatch.setattr(contents, "SIZE_LIMIT", 2**20)
    path = saved(tmp_path, "m.lp.gz", gzip.compress(b" " * 2**20 + LP.encode()))
    assert "once decompressed" in refusal(path)

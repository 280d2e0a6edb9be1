"""Pyomo's private names stand in one file, and Pyomo still has each of them."""

import re
from pathlib import Path

import pyomo
import pytest

from pyomo_bilincut.modeling import pyomo_internals

HOME = Path(pyomo_internals.__file__)
PRIVATE = r'(?:\.|"|\||def )(_[a-z]\w*)'
NAMES = sorted(set(re.findall(PRIVATE, HOME.read_text(encoding="utf-8"))) - {"_example"})
FOLDERS = "core mpec gdp opt solvers contrib/solver contrib/appsi contrib/cp"


@pytest.fixture(scope="module")
def pyomos_words():
    files = (
        f for folder in FOLDERS.split() for f in (Path(pyomo.__path__[0]) / folder).rglob("*.py")
    )
    texts = (file.read_text(encoding="utf-8") for file in files if "tests" not in file.parts)
    return " ".join({word for text in texts for word in re.findall(r"\b_\w+", text)})


def test_pyomo_still_has_each_name(pyomos_words):
    assert NAMES and [name for name in NAMES if name not in pyomos_words] == []


def test_no_other_file_that_handles_pyomo_reads_a_private_name():
    ours = {"_replace", "_asdict", "_token"}
    found = set()
    for file in set(HOME.parents[1].rglob("*.py")) - {HOME}:
        if re.search(r"^\s*(from|import) pyomo\b", text := file.read_text(encoding="utf-8"), re.M):
            attributes = re.findall(r"(?<!self)\.(_[a-z]\w*)", text)
            quoted = [name for name in NAMES if f'"{name}"' in text]
            found |= {(file.name, name) for name in attributes + quoted if name not in ours}
    assert {each for each in found if not each[1].startswith("_bilincut")} == set()

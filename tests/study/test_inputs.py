from pyomo_bilincut.study.runs import Source


def test_a_script_changes_with_each_neighbour_that_it_imports_and_with_no_other(tmp_path):
    files = {
        "model.py": "import math, prices\nfrom plant.units import pump",
        "prices.py": "import model",
        "plant/__init__.py": "",
        "plant/units.py": "from . import curves",
        "plant/curves.py": "",
        "unused.py": "",
    }
    (tmp_path / "plant").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for name, text in files.items():
        before = Source.of(tmp_path / "model.py", None).sha256
        (tmp_path / name).write_text(f"{text}\nchanged = True")
        assert (Source.of(tmp_path / "model.py", None).sha256 == before) == (name == "unused.py")

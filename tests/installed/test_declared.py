import ast
import configparser
import re
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
DISTRIBUTIONS = {"distributed": "dask", "pounce": "pounce-solver"}


def imported():
    for path in (ROOT / "pyomo_bilincut").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_import_is_declared_even_inside_a_function():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    extras = setup["options.extras_require"]
    lines = "\n".join([setup["options"]["install_requires"], extras["plot"], extras["dask"]])
    foreign = set(imported()) - sys.stdlib_module_names - {"pyomo_bilincut"}
    assert {DISTRIBUTIONS.get(name, name) for name in foreign} <= set(
        re.findall(r"(?m)^[\w-]+", lines)
    )

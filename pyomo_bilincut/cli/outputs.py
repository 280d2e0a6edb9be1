"""The files that the command writes: where they go, and the solution's formats."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo_bilincut.cli.plots import require_drawable
from pyomo_bilincut.cli.terminal import as_json
from pyomo_bilincut.files.formats import WRITABLE, FileError, format_of, name_files, uncompressed
from pyomo_bilincut.files.saving import require_writable, save
from pyomo_bilincut.files.to_pyomo import plain_name
from pyomo_bilincut.modeling.exporting import named_values
from pyomo_bilincut.study.cells import csv_line
from pyomo_bilincut.study.inputs import sources

SOLUTION_FORMATS = ("sol", "csv", "json")


def model_output(source: Path, arguments: Namespace) -> Path:
    own = uncompressed(source).suffix.lower().removeprefix(".")
    extension = arguments.format or (own if own in WRITABLE else "lp")
    return _place(arguments.output, source, extension, arguments)


def start_output(model_path: Path) -> Path:
    return uncompressed(model_path).with_suffix(".sol")


def solution_output(source: Path, arguments: Namespace) -> Path:
    return _place(arguments.solution, source, "sol", arguments)


def _place(output: Path, source: Path, extension: str, arguments: Namespace) -> Path:
    if output.is_dir():
        return output / f"{uncompressed(source).stem}.{extension}"
    if len(arguments.files) > 1:
        raise FileError(f"{output}: with several files, give a folder that exists")
    return output


def check_outputs(arguments: Namespace) -> None:
    """Refuse, before any work, what could not be written or would overwrite an input."""
    outputs: list[Path] = []
    for source in arguments.files:
        if arguments.command == "strengthen":
            outputs.append(path := model_output(source, arguments))
            extension = format_of(path, WRITABLE)
            if arguments.format not in (None, extension):
                raise FileError(f"{path}: the name does not match --format {arguments.format}")
            outputs += name_files(path) if extension == "nl" else ()
            outputs += [start_output(path)] if arguments.presolve else []
        elif arguments.command == "solve" and arguments.solution:
            outputs.append(path := solution_output(source, arguments))
            format_of(path, SOLUTION_FORMATS)
    if arguments.command == "compare":
        outputs += filter(None, (arguments.csv, arguments.plot))
        if arguments.plot:
            require_drawable(arguments.plot)
    inputs = [path for source in arguments.files for path in sources(source, arguments.data)]
    seen = set()
    for path in outputs:
        require_writable(path, inputs)
        if path.resolve() in seen:
            raise FileError(f"{path}: two outputs would have this name; rename one")
        seen.add(path.resolve())


def write_solution(
    model: Any, objective: float | None, path: Path, renamed: Mapping[str, str] | None = None
) -> None:
    names = renamed or {}
    values = [(names.get(name, name), value) for name, value in named_values(model, plain_name)]
    extension = format_of(path, SOLUTION_FORMATS)
    if extension == "json":
        text = as_json({"objective": objective, "variables": dict(values)}) + "\n"
    elif extension == "csv":
        text = "".join(map(csv_line, [("name", "value"), *values]))
    else:
        text = "" if objective is None else f"# Objective value = {objective!r}\n"
        text += "".join(f"{name} {value!r}\n" for name, value in values)
    save({path: text.encode()})

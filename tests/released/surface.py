"""The public surface of whichever version is imported, as JSON values."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re

import pyomo.environ as pyo

from pyomo_bilincut.cli import main

COMMANDS = ("inspect", "bound", "strengthen", "solve", "compare")

# Between them, these print every JSON key. They run in a folder that holds `small.lp`.
JSON_COMMANDS = (
    "inspect small.lp",
    "inspect missing.lp",
    "bound small.lp",
    "bound small.lp --solver clarabel",
    "strengthen small.lp -o strong.lp",
    "solve small.lp --threads 1 --solution best.json",
    "compare small.lp --threads 1",
    "compare small.lp missing.lp --threads 1",
)


def resolve(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def parameters(function):
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": None if parameter.default is parameter.empty else repr(parameter.default),
        }
        for parameter in inspect.signature(function).parameters.values()
        if not parameter.name.startswith("_")
    ]


def describe(value):
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    if issubclass(value, BaseException):
        return {"bases": [base.__name__ for base in value.__mro__[1:-1]]}
    fields = [field.name for field in dataclasses.fields(value)]
    members = sorted(name for name in {*dir(value), *fields} if not name.startswith("_"))
    return {"parameters": parameters(value), "members": members}


def options(transformation):
    config = pyo.TransformationFactory(transformation).CONFIG
    return {name: repr(value) for name, value in config.items()}


def printed(words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(words)
    return out.getvalue()


def flags(command):
    """The flags that the help lists, and each of their choices as `--flag=choice`."""
    text = printed([command, "--help"] if command else ["--help"])
    found = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text))
    for flag, choices in re.findall(r"(--[a-z-]+) \{([^}]*)\}", text):
        found |= {f"{flag}={choice}" for choice in choices.split(",")}
    return sorted(found)


def json_keys(command):
    return sorted(set(_paths(json.loads(printed([*command.split(), "--json"])))))


def _paths(data, prefix=""):
    if isinstance(data, list):
        for item in data:
            yield from _paths(item, prefix)
    elif isinstance(data, dict):
        for key, value in data.items():
            yield prefix + key
            yield from _paths(value, f"{prefix}{key}.")

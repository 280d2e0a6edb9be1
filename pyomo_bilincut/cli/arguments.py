"""The command line: its options, its help and its exit codes."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_bilincut import __version__, options
from pyomo_bilincut.files.formats import COMPRESSORS, READABLE, WRITABLE, suffixes

CUTS = ("hull", "cover")
LIMITS = ("time_limit", "work_limit")
_COMPRESSED = f"plain or compressed ({suffixes(COMPRESSORS)})"
_EXIT_CODES = """exit codes:
  0    done, whatever the answer: optimal, infeasible, or stopped by a limit
  1    a file, model or solver failed
  2    the command line is wrong
  3    two solves contradict each other
  130  interrupted with Ctrl-C"""


class Exit(IntEnum):
    """Over several files, the highest counts."""

    DONE = 0
    FAILED = 1
    CONTRADICTION = 3
    INTERRUPTED = 130


class _Number(NamedTuple):
    """Turns a word into a number that the rule admits."""

    kind: type
    rule: options.Rule

    def __call__(self, word: str) -> Any:
        with suppress(ValueError):
            if self.rule.admits(value := self.kind(word)):
                return value
        raise argparse.ArgumentTypeError(f"{word!r} is not {self.rule.allowed}")


def _solver_option(word: str) -> tuple[str, Any]:
    name, _, value = word.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{word!r} is not NAME=VALUE")
    for kind in (int, float):
        with suppress(ValueError):
            return name, kind(value)
    return name, {"true": True, "false": False}.get(value.lower(), value)


def _option(usage: str, purpose: str, kind: Any = None, **more: Any) -> tuple[list[str], Any]:
    """For `add_argument`. A usage such as "-j --jobs N" has the flags, and then any value."""
    flags = [word for word in usage.split() if word.startswith("-")]
    if usage.split() != flags:
        more |= {"metavar": usage.split()[-1], "type": kind}
    elif "choices" in more:
        more.setdefault("default", more["choices"][0])
    else:
        more["action"] = "store_true"
    return flags, {"help": purpose, **more}


_POSITIVE = _Number(int, options.number(int, 1))
_CUTS = _option("--cuts", "default: hull", choices=CUTS)
_LIMITS = [
    _option("--time-limit SECONDS", "for each run, cuts included", _Number(float, options.SECONDS)),
    _option(
        "--work-limit UNITS",
        "the same in counted work, so that a run repeats; a unit is about a second",
        _Number(float, options.WORK),
    ),
]
_RUN = [
    *_LIMITS,
    _option("--seed N", "default: 0", _Number(int, options.COUNT), default=0),
    _option("--tee", "print the log, on standard error"),
]
_SOLVE = [
    *_RUN,
    _option("--solver NAME", "auto (default), gurobi, scip, or Pyomo's", default="auto"),
    _option("--gap GAP", "relative gap (default: 1e-4)", _Number(float, options.GAP), default=1e-4),
    _option("--threads N", "for each solve", _Number(int, options.THREADS)),
    _option("--disjunctions", "how Disjuncts are written", choices=("auto", "bigm", "hull")),
    _option(
        "--option NAME=VALUE",
        "for the solver; may be repeated",
        _solver_option,
        action="append",
        default=[],
    ),
    _option("-j --jobs N", "use N processes", _POSITIVE, default=1),
    _option("--scheduler ADDRESS", "run on the Dask cluster at this address"),
]
_STRENGTHEN = [
    _option(
        "-o --output OUT",
        f"a model file ({suffixes(WRITABLE)}), {_COMPRESSED}; or a folder that exists",
        Path,
        required=True,
    ),
    _option(
        "--format", "for a folder (default: the file's, or lp)", choices=WRITABLE, default=None
    ),
    _option(
        "--form",
        "linear (default) adds no variable; conic writes cover cuts exactly; "
        "convex writes the relaxation, for a conic solver",
        choices=("linear", "conic", "convex"),
    ),
    _option("--presolve", "keep only an optimum, which gains more, and write a start beside OUT"),
]
# Each command's summary, an example, and its options.
_COMMANDS: dict[str, tuple[Any, ...]] = {
    "inspect": (
        "show which constraints are bilinear and usable, and why the others are not",
        "model.lp",
        _option("--all", "list every constraint of a long model"),
    ),
    "bound": (
        "show the McCormick bound against the strengthened bound",
        "model.lp --time-limit 30",
        _CUTS,
        *_LIMITS,
        _option("--solver NAME", "solve the relaxation: clarabel, gurobi, scip, cplex or xpress"),
    ),
    "strengthen": (
        "write the model with its cuts, for any solver",
        "model.lp -o strong.lp",
        *_STRENGTHEN,
        _CUTS,
        *_RUN,
    ),
    "solve": (
        "solve the model with cuts",
        "model.lp --solution best.csv",
        _option("-o --solution OUT", "a .sol, .csv or .json file, or a folder that exists", Path),
        _option("--cuts", "default: hull", choices=(*CUTS, "none")),
        *_SOLVE,
        _option("--checkpoint FILE", "save the solve as it goes, and resume it", Path),
    ),
    "compare": (
        "solve without cuts and with them, side by side",
        "models/*.lp --time-limit 60 --seeds 3 --jobs 4 --csv study.csv",
        _CUTS,
        *_SOLVE,
        _option("--seeds N", "repeat over N seeds", _POSITIVE, default=1),
        _option("--csv FILE", "record runs as they finish, and resume from it", Path),
        _option("--plot FILE", "draw the progress, or for several files their profile", Path),
    ),
}
_SHARED = [
    _option("--json", "print JSON and nothing else"),
    _option("--data DAT", "data for an abstract Pyomo model", Path),
]
_FILES = f"a model file ({suffixes(READABLE)}), {_COMPRESSED}; or a Pyomo .py file, which is run"


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    purpose = "Find out whether lifted bilinear cuts help your model, and use them."
    parser = argparse.ArgumentParser(
        "bilincut", **_page(purpose, "compare model.lp --time-limit 60")
    )
    parser.add_argument("--version", action="version", version=f"bilincut {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (summary, example, *own) in _COMMANDS.items():
        page = _page(f"{summary[0].upper()}{summary[1:]}.", f"{name} {example}")
        command = commands.add_parser(name, help=summary, **page)
        command.add_argument("files", nargs="+", type=Path, metavar="FILE", help=_FILES)
        for flags, settings in (*_SHARED, *own):
            command.add_argument(*flags, **settings)
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] not in _COMMANDS:
        parser.parse_args(words)
        parser.error(f"choose a command: {', '.join(_COMMANDS)}")
    # Files may stand on both sides of an option, which a subcommand alone does not allow.
    parser = commands.choices[words[0]]
    parsed = parser.parse_intermixed_args(words[1:], argparse.Namespace(command=words[0]))
    parsed.files = list(dict.fromkeys(parsed.files))
    if parsed.command == "strengthen" and parsed.form == "conic" and parsed.cuts != "cover":
        parser.error("--form conic needs --cuts cover")
    if getattr(parsed, "presolve", False) and (parsed.cuts, parsed.form) != ("hull", "linear"):
        parser.error("--presolve chooses its own --cuts and --form")
    if getattr(parsed, "jobs", 1) > 1 and parsed.scheduler is not None:
        parser.error("--jobs is not allowed with --scheduler")
    if parsed.data and not all(path.suffix.lower() == ".py" for path in parsed.files):
        parser.error("--data goes with Python files only")
    return parsed


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """These options, as keywords."""
    return {name: getattr(arguments, name) for name in names}


def solve_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `solve` and `compare`, but for the seed and the log."""
    return given(arguments, "solver", *LIMITS, "gap", "threads", "disjunctions") | {
        "cuts": None if arguments.cuts == "none" else arguments.cuts,
        "solver_options": dict(sorted(dict(arguments.option).items())) or None,
    }


def _page(description: str, example: str) -> dict[str, Any]:
    return {
        "description": description,
        "epilog": f"example:\n  bilincut {example}\n\n{_EXIT_CODES}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }

"""The command line: its options, its help and its exit codes."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import Any

from pyomo_bilincut import __version__, options
from pyomo_bilincut.files.formats import COMPRESSORS, READABLE, WRITABLE, suffixes

CUTS = ("hull", "cover")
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


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bilincut",
        description="Find out whether lifted bilinear cuts help your model, and use them.",
        epilog=_epilog("bilincut compare model.lp --time-limit 60"),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for declare in (_inspect, _bound, _strengthen, _solve, _compare):
        declare(commands)
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] and words[0] in commands.choices:
        # Files may stand on both sides of an option, which a subcommand alone does not allow.
        parser = commands.choices[words[0]]
        arguments = parser.parse_intermixed_args(words[1:], argparse.Namespace(command=words[0]))
    elif parser.parse_args(words).version:
        print(f"bilincut {__version__}")
        parser.exit()
    else:
        parser.error(f"choose a command: {', '.join(commands.choices)}")
    arguments.files = list(dict.fromkeys(arguments.files))
    if getattr(arguments, "form", None) == "conic" and arguments.cuts != "cover":
        parser.error("--form conic needs --cuts cover")
    if getattr(arguments, "presolve", False) and (arguments.cuts, arguments.form) != (
        "hull",
        "linear",
    ):
        parser.error("--presolve chooses its own --cuts and --form")
    if arguments.data and not all(path.suffix.lower() == ".py" for path in arguments.files):
        parser.error("--data goes with Python files only")
    return arguments


def _inspect(commands: Any) -> None:
    summary = "show which constraints are bilinear and usable, and why the others are not"
    parser = _command(commands, "inspect", summary, "model.lp")
    parser.add_argument("--all", action="store_true", help="list every constraint of a long model")


def _bound(commands: Any) -> None:
    summary = "show the McCormick bound against the strengthened bound"
    parser = _command(commands, "bound", summary, "model.lp --time-limit 30")
    _cut_options(parser, CUTS, "for each file")
    parser.add_argument(
        "--solver",
        metavar="NAME",
        help="solve the conic relaxation too, with clarabel, gurobi, scip, cplex or xpress",
    )


def _strengthen(commands: Any) -> None:
    summary = "write the model with its cuts, for any solver"
    parser = _command(commands, "strengthen", summary, "model.lp -o strong.lp")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="OUT",
        help=f"a model file ({suffixes(WRITABLE)}), {_COMPRESSED}; or a folder that exists",
    )
    parser.add_argument(
        "--format",
        choices=WRITABLE,
        help="for a folder (default: each file's own, or lp)",
    )
    parser.add_argument(
        "--form",
        choices=("linear", "conic", "convex"),
        default="linear",
        help="linear (default) adds no variable; conic writes cover cuts exactly; "
        "convex writes the relaxation, for a conic solver",
    )
    parser.add_argument(
        "--presolve",
        action="store_true",
        help="keep only an optimum, which gains more, and write a start beside OUT as a .sol file",
    )
    _cut_options(parser, CUTS, "for each file")
    _seed_and_log(parser)


def _solve(commands: Any) -> None:
    summary = "solve the model with cuts"
    parser = _command(commands, "solve", summary, "model.lp --solution best.csv")
    parser.add_argument(
        "-o",
        "--solution",
        type=Path,
        metavar="OUT",
        help="write the best solution to a .sol, .csv or .json file, or into a folder that exists",
    )
    _cut_options(parser, (*CUTS, "none"), "for each file, cuts included")
    _solver_options(parser)
    _places(parser)
    parser.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="save the solve as it goes, and resume it"
    )


def _compare(commands: Any) -> None:
    summary = "solve without cuts and with them, side by side"
    example = "models/*.lp --time-limit 60 --seeds 3 --jobs 4 --csv study.csv"
    parser = _command(commands, "compare", summary, example)
    _cut_options(parser, CUTS, "for each solve, cuts included")
    _solver_options(parser)
    add = parser.add_argument
    add(
        "--seeds",
        type=_number(int, options.number(int, 1)),
        default=1,
        metavar="N",
        help="repeat over N seeds",
    )
    add("--csv", type=Path, metavar="FILE", help="record runs as they finish, and resume from it")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw bound and incumbent against time; for several files, the performance profile",
    )
    _places(parser)


def _places(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group().add_argument
    where(
        "-j",
        "--jobs",
        type=_number(int, options.number(int, 1)),
        default=1,
        metavar="N",
        help="use N processes",
    )
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def _command(commands: Any, name: str, summary: str, example: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=_epilog(f"bilincut {name} {example}"),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help=f"a model file ({suffixes(READABLE)}), {_COMPRESSED}; "
        "or a .py file that defines a Pyomo model, which is run",
    )
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")
    parser.add_argument("--data", type=Path, metavar="DAT", help="data for an abstract Pyomo model")
    return parser


def _cut_options(parser: argparse.ArgumentParser, cuts: Sequence[str], scope: str) -> None:
    parser.add_argument("--cuts", choices=cuts, default="hull", help="default: hull")
    parser.add_argument(
        "--time-limit", type=_number(float, options.SECONDS), metavar="SECONDS", help=scope
    )
    parser.add_argument(
        "--work-limit",
        type=_number(float, options.WORK),
        metavar="UNITS",
        help="the same in counted work, so that a run repeats; a unit is about a second",
    )


def _solver_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--solver", default="auto", metavar="NAME", help="auto (default), gurobi, scip, or Pyomo's")
    add(
        "--gap", type=_number(float, options.GAP), default=1e-4, help="relative gap (default: 1e-4)"
    )
    add("--threads", type=_number(int, options.THREADS), metavar="N", help="for each solve")
    add(
        "--disjunctions",
        choices=("auto", "bigm", "hull"),
        default="auto",
        help="how Disjuncts are written for the solver (default: auto)",
    )
    add(
        "--option",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="pass an option to the solver; may be repeated",
    )
    _seed_and_log(parser)


def _seed_and_log(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=_number(int, options.COUNT), default=0, metavar="N", help="default: 0"
    )
    parser.add_argument("--tee", action="store_true", help="print the log, on standard error")


def _epilog(example: str) -> str:
    return f"example:\n  {example}\n\n{_EXIT_CODES}"


def _number(kind: type, rule: options.Rule) -> Callable[[str], Any]:
    def convert(word: str) -> Any:
        with suppress(ValueError):
            if rule.admits(value := kind(word)):
                return value
        raise argparse.ArgumentTypeError(f"{word!r} is not {rule.allowed}")

    return convert


def _option(word: str) -> tuple[str, Any]:
    name, _, value = word.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{word!r} is not NAME=VALUE")
    for kind in (int, float):
        with suppress(ValueError):
            return name, kind(value)
    return name, {"true": True, "false": False}.get(value.lower(), value)

"""Run a command over its files, and print the answers. One bad file does not stop the rest."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from pyomo_bilincut.cli import commands
from pyomo_bilincut.cli.arguments import Exit
from pyomo_bilincut.cli.comparing import compare_many, compare_one, is_study
from pyomo_bilincut.cli.outputs import check_outputs
from pyomo_bilincut.cli.terminal import Answer, as_json, complain, show, working
from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.running.processes import describe

_COMMANDS: dict[str, Callable[[Path, Namespace], Answer]] = {
    "inspect": commands.inspect,
    "bound": commands.bound,
    "strengthen": commands.strengthen,
    "solve": commands.solve,
    "compare": compare_one,
}


def dispatch(arguments: Namespace) -> Exit:
    try:
        check_outputs(arguments)
        if arguments.command == "compare" and is_study(arguments):
            answer = compare_many(arguments)
            show(as_json(answer.data) if arguments.json else answer.text)
            return answer.code
    except BilincutError as error:
        complain(str(error))
        if arguments.json:
            show(as_json({"error": str(error)}))
        return Exit.FAILED

    several = len(arguments.files) > 1
    objects = []
    code = Exit.DONE
    for path in arguments.files:
        answer = _answer(path, arguments)
        objects.append({"file": str(path), **answer.data})
        code = max(code, answer.code)
        if not arguments.json and answer.text:
            show(f"== {path}\n{answer.text}\n" if several else answer.text)
        if code == Exit.INTERRUPTED:
            break
    if arguments.json:
        show(as_json(objects if several else objects[0]))
    return code


def _answer(path: Path, arguments: Namespace) -> Answer:
    title = f"{arguments.command} {path}"
    with working(title, animated=not getattr(arguments, "tee", False)) as activity:
        try:
            return _COMMANDS[arguments.command](path, arguments)
        except KeyboardInterrupt:
            known = f"after {activity.last_round}" if activity.last_round else "before any result"
            message = f"Interrupted {known}."
            data = {"status": "interrupted", "message": message}
            return Answer(data, message, Exit.INTERRUPTED)
        except Exception as error:
            cause = describe(error)
    complain(cause if cause.startswith(f"{path}:") else f"{path}: {cause}")
    return Answer({"error": cause}, "", Exit.FAILED)

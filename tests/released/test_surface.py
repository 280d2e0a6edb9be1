"""The public surface may grow, but nothing of the released one goes or changes."""

import pytest

from tests.released import surface
from tests.released.stored import stored_json

RELEASED = stored_json("surface")


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_takes_the_same_calls(name):
    old, new = RELEASED["names"][name], surface.describe(surface.resolve(name))
    for part in ("bases", "members"):
        assert set(old.get(part, ())) <= set(new.get(part, ()))
    before, after = old.get("parameters", []), new.get("parameters", [])
    positional = [parameter for parameter in before if parameter["kind"] != "KEYWORD_ONLY"]
    assert after[: len(positional)] == positional
    assert [parameter for parameter in before if parameter not in after] == []
    added = [parameter for parameter in after if parameter not in before]
    assert all(parameter["default"] or parameter["kind"].startswith("VAR") for parameter in added)


@pytest.mark.parametrize("name", RELEASED["options"])
def test_a_transformation_keeps_its_options(name):
    assert RELEASED["options"][name].items() <= surface.options(name).items()


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command):
    assert set(RELEASED["flags"][command]) <= set(surface.flags(command))


@pytest.mark.parametrize("command", RELEASED["json"])
def test_a_command_keeps_its_json_keys(command, folder):
    assert set(RELEASED["json"][command]) <= set(surface.json_keys(command))

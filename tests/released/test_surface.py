"""The public surface may grow, but nothing of a released one goes or changes."""

import pytest

from tests.released import surface
from tests.released.stored import RELEASES, stored_json

RELEASED = {release: stored_json(release, "surface") for release in RELEASES}


def each(part):
    cases = [(release, name) for release in RELEASES for name in RELEASED[release][part]]
    return pytest.mark.parametrize(("release", "name"), cases)


@each("names")
def test_a_name_takes_the_same_calls(release, name):
    old, new = RELEASED[release]["names"][name], surface.describe(surface.resolve(name))
    for part in ("bases", "members"):
        assert set(old.get(part, ())) <= set(new.get(part, ()))
    before, after = old.get("parameters", []), new.get("parameters", [])
    positional = [parameter for parameter in before if parameter["kind"] != "KEYWORD_ONLY"]
    assert after[: len(positional)] == positional
    assert [parameter for parameter in before if parameter not in after] == []
    added = [parameter for parameter in after if parameter not in before]
    assert all(parameter["default"] or parameter["kind"].startswith("VAR") for parameter in added)


@each("options")
def test_a_transformation_keeps_its_options(release, name):
    assert RELEASED[release]["options"][name].items() <= surface.options(name).items()


@each("flags")
def test_a_command_keeps_its_flags(release, name):
    assert set(RELEASED[release]["flags"][name]) <= set(surface.flags(name))


@pytest.mark.parametrize("release", RELEASES[-1:])
@pytest.mark.parametrize("command", surface.JSON_COMMANDS)
def test_a_command_keeps_its_json_keys(command, folder):
    keys = {key for old in RELEASED.values() for key in old["json"][command]}
    assert keys <= set(surface.json_keys(command))

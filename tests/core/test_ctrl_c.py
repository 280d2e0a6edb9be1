"""A press that Python drops in a finaliser still ends the call."""

import signal
import threading

import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc
from pyomo_bilincut.search.root import Root
from tests.solving.concurrent.models import needs_a_tree


class Pressing:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("call", ["bilincut.cover", "bilincut.hull", "bound"])
def test_the_call_ends_and_the_model_is_as_it_was(call, monkeypatch):
    def solve_root(*_):
        Pressing()
        threading.Event().wait(0.5)

    monkeypatch.setattr(Root, "solve", solve_root)
    model = needs_a_tree()
    components = list(model.component_objects())
    with pytest.raises(KeyboardInterrupt):
        (bc.bound if call == "bound" else pyo.TransformationFactory(call).apply_to)(model)
    assert list(model.component_objects()) == components

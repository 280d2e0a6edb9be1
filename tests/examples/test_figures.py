import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

image = pytest.importorskip("matplotlib.image")

SCRIPT = str(Path(__file__).resolve().parents[2] / "examples" / "figures.py")


def test_the_script_writes_both_pictures(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [SCRIPT, str(tmp_path / "new")])
    runpy.run_path(SCRIPT, run_name="__main__")
    for name in "lifting-function.png", "one-product.png":
        assert image.imread(tmp_path / "new" / name).std() > 0.05


def test_psi_touches_phi_where_the_paper_says():
    panels = runpy.run_path(SCRIPT)["lifting_function_figure"]().axes
    for axes, touches in zip(panels, ([-1, 0, 1], [-1, 0, 1, 2, 3]), strict=True):
        (deltas, psi), (_, phi) = (line.get_data() for line in axes.lines[-2:])
        assert np.all(psi >= phi - 1e-9)
        assert deltas[np.isclose(psi, phi)].tolist() == touches


def test_the_hull_and_the_cut_follow_the_hyperbola():
    [axes] = runpy.run_path(SCRIPT)["one_product_figure"](0.4).axes
    assert axes.patches[1].get_xy()[1:-1].prod(axis=1) == pytest.approx(0.4)
    assert axes.collections[0].get_paths()[0].vertices.prod(axis=1) == pytest.approx(0.4, abs=1e-3)

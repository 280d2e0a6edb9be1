import itertools

import numpy as np
import pytest

from pyomo_bilincut.separation.triangle.inequalities import triangle_rows, triangles_among
from tests.modeling.helpers import apply
from tests.tangled import BOXES, judge, only, tangled


def test_every_triangle_is_found_and_its_inequalities_are_tight_at_six_corners_of_eight():
    random = np.random.default_rng(0)
    pairs = [
        p for p in itertools.combinations_with_replacement(range(7), 2) if random.random() < 0.6
    ]
    pairs = random.permutation(pairs)
    triangles = triangles_among(pairs, 7 + np.arange(len(pairs)))
    edges = set(map(tuple, pairs.tolist()))
    wanted = [
        t for t in itertools.combinations(range(7), 3) if {*itertools.combinations(t, 2)} <= edges
    ]
    assert sorted(map(tuple, triangles[:3].T.tolist())) == wanted != []
    rows = triangle_rows(triangles, np.arange(4 * len(wanted)))
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=7)))
    slack = np.array([rows.activity(np.append(x, x[pairs].prod(1))) - rows.lower for x in corners])
    assert slack.min() == 0 and ((slack == 0).mean(axis=0) == 0.75).all()


@pytest.mark.parametrize("box", BOXES)
def test_the_cuts_keep_sampled_points(box, monkeypatch):
    only(monkeypatch, "triangle")
    model, points = tangled(9, box, seed=6, squares=False)
    report = apply("hull", model, tighten_bounds=False)
    assert "triangle" in {cut.kind for cut in report.inequalities}
    assert report.bound > 0.85 * report.initial_bound
    judge(model, report, points)


def test_none_is_written_where_its_terms_would_cancel(monkeypatch):
    only(monkeypatch, "triangle")
    monkeypatch.setitem(BOXES, "far", lambda random: (3000.0, 3001.0, False))
    report = apply("hull", tangled(9, "far", seed=6, squares=False)[0], tighten_bounds=False)
    assert any(tally.name == "triangle" and tally.finds for tally in report.statistics)
    assert "triangle" not in {cut.kind for cut in report.inequalities}

"""The gap that the cuts close, as a user sees it."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import replace_expressions

import pyomo_bilincut as bc
from tests.models import separable
from tests.shared import instance_path, needs_instances, reference


def transform(model, name, **options):
    return pyo.TransformationFactory(f"bilincut.{name}").apply_to(model, **options)


def disguised(model, seed):
    """Variables shifted, scaled and mirrored, rows negated, and the objective maximised."""
    random = np.random.default_rng(seed)
    plain = list(model.component_data_objects(pyo.Var))
    other = pyo.ConcreteModel()
    other.v = pyo.Var(range(len(plain)))
    in_other = {}
    for old, new in zip(plain, other.v.values(), strict=True):
        low, width = random.uniform(-50, 50), 10 ** random.uniform(-1, 3)
        new.bounds = low, low + width
        in_other[id(old)] = (
            (new - low) / width if random.random() < 0.5 else (low + width - new) / width
        )
    other.rows = pyo.ConstraintList()
    for row in model.component_data_objects(pyo.Constraint):
        other.rows.add(-replace_expressions(row.body, in_other) <= -row.lb)
    (objective,) = model.component_data_objects(pyo.Objective)
    other.gain = pyo.Objective(
        expr=-replace_expressions(objective.expr, in_other), sense=pyo.maximize
    )
    return other


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("name", ["cover", "hull"])
def test_a_disguise_closes_the_same_gap(name, mixed):
    model = separable(20, 5, seed=3, mixed=mixed)
    optimum = bc.solve(model, time_limit=10).objective
    other, plain = transform(disguised(model, 0), name), transform(model, name)
    gap = optimum - plain.initial_bound
    assert -other.initial_bound == pytest.approx(plain.initial_bound, rel=1e-6)
    assert abs(-other.bound - plain.bound) <= 0.03 * gap
    assert plain.initial_bound + 0.1 * gap < plain.bound <= optimum + 1e-6


@needs_instances
@pytest.mark.parametrize(
    ("name", "signs", "target"),
    [
        ("cover", "nonneg", 0.76),
        ("cover", "mixed", 0.44),
        ("hull", "nonneg", 0.96),
        ("hull", "mixed", 0.82),
    ],
)
def test_mean_gap_closed_on_the_small_separable_instances(name, signs, target):
    closed = []
    for instance, line in reference("separable").items():
        if instance.startswith((f"{signs}-50x50", f"{signs}-100x100")):
            report = transform(bc.read(instance_path("separable", instance)), name)
            mccormick, best = float(line["mccormick"]), float(line["best_known"])
            assert report.initial_bound == pytest.approx(mccormick, abs=1e-5)
            closed.append((report.bound - mccormick) / (best - mccormick))
    assert len(closed) == 10
    assert np.mean(closed) >= target
    assert max(closed) <= 1


@needs_instances
def test_no_bound_passes_the_best_known_value_on_minlplib():
    """The first of each family gets the later rounds too."""
    families = set()
    for instance, line in reference("minlplib").items():
        model, family = (
            bc.read(instance_path("minlplib", instance)),
            re.match("[a-z]+", instance)[0],
        )
        report = transform(model, "hull", work_limit=0.2 if family in families else 1)
        if report.bound is None:
            report = transform(model, "hull", work_limit=1)
        families.add(family)
        best, sign = float(line["best_known"]), -1 if line["sense"] == "maximize" else 1
        assert sign * (report.bound - best) <= 1e-6 * max(abs(best), 1), instance


@needs_instances
@pytest.mark.parametrize("instance", ["mixed-50x50-10-s2", "mixed-100x100-5-s3"])
def test_a_disguised_instance_closes_the_same_gap(instance):
    """Shifting leaves entries near 1e-16 in the rows, on which the LP can fail."""
    model = bc.read(instance_path("separable", instance))
    line = reference("separable")[instance]
    other, plain = transform(disguised(model, 1), "hull"), transform(model, "hull")
    gap = float(line["best_known"]) - float(line["mccormick"])
    assert abs(-other.bound - plain.bound) <= 0.03 * gap

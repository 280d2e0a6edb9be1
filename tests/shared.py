"""The instances with known answers, where they lie beside the checkout."""

import csv
from pathlib import Path

import pytest

INSTANCES = Path(__file__).resolve().parents[2] / "shared" / "instances"

needs_instances = pytest.mark.skipif(not INSTANCES.is_dir(), reason="no ../shared/instances")


def reference(family):
    """Each line of the family's reference.csv, by instance name."""
    with (INSTANCES / family / "reference.csv").open(newline="") as file:
        return {line["name"]: line for line in csv.DictReader(file)}


def instance_path(family, name):
    return INSTANCES / family / f"{name}.lp"

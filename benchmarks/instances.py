"""Instances that are built by code, not read from a model file."""

from __future__ import annotations

import runpy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo


class Scripted(NamedTuple):
    """What the function `model` of a script returns for these arguments."""

    name: str
    script: Path
    arguments: tuple[Any, ...]

    def __str__(self) -> str:
        return self.name

    def model(self) -> Any:
        return runpy.run_path(str(self.script))["model"](*self.arguments)


class Separable(NamedTuple):
    """The family of Gu, Dey and Richard (arXiv 2208.00345), drawn from a seed.

    Least `p.x + q.y` on the unit box, with `size` rows `sum a_i x_i y_i >= d`.
    """

    signs: str
    size: int
    percent: float
    seed: int

    def __str__(self) -> str:
        return f"{self.signs}-{self.size}x{self.size}-{self.percent:g}-g{self.seed}"

    def model(self) -> pyo.ConcreteModel:
        is_mixed = self.signs == "mixed"
        random = np.random.default_rng([self.seed, self.size, is_mixed])
        model = pyo.ConcreteModel(name=str(self))
        x = model.x = pyo.Var(range(self.size), bounds=(0, 1))
        y = model.y = pyo.Var(range(self.size), bounds=(0, 1))
        costs = enumerate(random.random((self.size, 2)).tolist())
        model.cost = pyo.Objective(expr=sum(p * x[i] + q * y[i] for i, (p, q) in costs))
        model.rows = pyo.ConstraintList()
        for _ in range(self.size):
            members = np.flatnonzero(random.random(self.size) < self.percent / 100).tolist()
            weights = random.uniform(-1 if is_mixed else 0, 1, len(members)).tolist()
            total, share = sum(weights), random.random()
            if members:
                body = sum(a * x[i] * y[i] for a, i in zip(weights, members, strict=True))
                model.rows.add(body >= total * (share if total > 0 else 1 + share))
        return model

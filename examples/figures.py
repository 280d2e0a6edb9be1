"""Draw the paper's Figure 1, and one product with its relaxations.

python examples/figures.py [FOLDER]      needs the [plot] extra
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pyomo_bilincut import theory

GREY, SKY, BLUE, RED, INK = "#e3e3e3", "#b9d8ee", "#1f6fb2", "#c8372d", "#222222"


def lifting_function_figure(terms: int = 4) -> Figure:
    """`phi` and `psi` of a cover with `Delta = 1`, where `a_i0` exists and where it does not."""
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, a, letter in zip(figure.subplots(1, 2), (2, 1), "ab", strict=True):
        row = [a] * terms, a * terms - 1
        deltas = np.arange(-400, 801) / 200
        axes.axhline(0, color=GREY, zorder=0)
        axes.axvline(0, color=GREY, zorder=0)
        psi, phi = theory.lifting_bound(*row, deltas), theory.lifting_function(*row, deltas)
        axes.plot(deltas, psi, color=BLUE, linestyle="--", label=r"$\psi$, subadditive bound")
        axes.plot(deltas, phi, color=RED, label=r"$\phi$, lifting function")
        axes.set(title=rf"({letter}) $a_i = {a}$, $\Delta = 1$, {terms} terms", xlabel=r"$\delta$")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="lower right")
    return figure


def one_product_figure(rhs: float = 0.3) -> Figure:
    """The row `x*y >= rhs`. It is convex, so it is its own hull, and the cover cut finds that."""
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots()
    grid = np.linspace(0, 1, 121)
    x, y = np.meshgrid(grid, grid)
    cut = theory.cover_inequality([1], rhs)
    surplus = np.vectorize(lambda x, y: cut.value([x], [y]) - cut.rhs)(x, y)
    # The hull is traced by the row's optima over all directions of cost.
    angles = np.linspace(0, np.pi / 2, 200)
    optima = [theory.minimize_over_cover([1], rhs, [np.cos(t)], [np.sin(t)]) for t in angles]
    hull = np.array([(1, 1), *((optimum.x[0], optimum.y[0]) for optimum in optima)])

    axes.fill([rhs, 1, 1, rhs], [rhs, rhs, 1, 1], color=GREY)
    axes.fill(*hull.T, color=SKY)
    axes.contour(x, y, surplus, levels=[0], colors=RED, linewidths=2)
    axes.plot(rhs, rhs, "o", color=INK)
    axes.annotate("least $x + y$\nunder McCormick", (rhs, rhs), (rhs, rhs - 0.12), ha="center")
    axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel="$x$", ylabel="$y$")
    axes.set_title(rf"$xy \geq {rhs}$ on the unit square")
    legend = [
        Patch(color=GREY, label=rf"McCormick region: $\min(x, y) \geq {rhs}$"),
        Patch(color=SKY, label="convex hull, here the row itself"),
        Line2D(
            [], [], color=RED, linewidth=2, label=rf"cover cut: $\sqrt{{xy}} \geq \sqrt{{{rhs}}}$"
        ),
    ]
    axes.legend(handles=legend, frameon=False, loc="center left", bbox_to_anchor=(1.03, 0.5))
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="where to write them")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    figures = {"lifting-function": lifting_function_figure(), "one-product": one_product_figure()}
    for name, figure in figures.items():
        path = folder / f"{name}.png"
        figure.savefig(path, dpi=110, bbox_inches="tight")
        print(path)


if __name__ == "__main__":
    main()

"""The two pictures: progress against time, and the performance profile."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_bilincut.errors import BilincutError
from pyomo_bilincut.files.formats import format_of
from pyomo_bilincut.files.saving import save
from pyomo_bilincut.study.measures import Times, performance_ratios, share_within

if TYPE_CHECKING:
    from pyomo_bilincut.solving.result import Result

PICTURE_FORMATS = ("png", "svg", "pdf")
_DASHES = ("-", "--", "-.", ":")
# A solver's first points can be far off. The axis shows the values from this share of the time on.
_SETTLED_SHARE = 0.02


def require_drawable(path: Path) -> None:
    format_of(path, PICTURE_FORMATS)
    _new_axes()


def plot_profile(times: Times, path: Path) -> None:
    """`times` gives each label's seconds on the same instances, with `None` where unsolved."""
    ratios = performance_ratios(times)
    finite = sorted({ratio for own in ratios.values() for ratio in own if ratio < math.inf} | {1})
    factors = [*finite, 1.5 * max(finite[-1], 2)]
    axes = _new_axes()
    for number, (label, own) in enumerate(ratios.items()):
        shares = [100 * share_within(own, factor) for factor in factors]
        dashes = _DASHES[number % len(_DASHES)]
        axes.step(factors, shares, dashes, where="post", label=_plain(label))
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, factors[-1]), ylim=(-2, 102))
    axes.set(xlabel="time, as a multiple of the fastest", ylabel="runs solved (%)")
    _finish(axes, "Performance profile", path)


def plot_progress(results: Mapping[str, Sequence[Result]], path: Path, title: str) -> None:
    """Each label's bounds and incumbents against time, with a line for each of its runs."""
    axes = _new_axes()
    settled = []
    longest = max(result.seconds for runs in results.values() for result in runs)
    for number, (label, runs) in enumerate(results.items()):
        for run, result in enumerate(runs):
            points = [*result.trace, (result.seconds, result.bound, result.objective)]
            for column, name, dashes in ((1, "bound", "-"), (2, "incumbent", "--")):
                known = [(p[0], v) for p in points if (v := p[column]) is not None]
                start = min(_SETTLED_SHARE * longest, result.seconds)
                settled += [value for seconds, value in known if seconds >= start]
                axes.step(
                    [seconds for seconds, _ in known],
                    [value for _, value in known],
                    f"C{number}o{dashes}",
                    where="post",
                    markevery=slice(-1, None),
                    markersize=4,
                    alpha=1.0 if len(runs) == 1 else 0.6,
                    label=None if run else f"{_plain(label)} {name}",
                )
    if settled and (margin := 0.1 * (max(settled) - min(settled))):
        axes.set_ylim(min(settled) - margin, max(settled) + margin)
    axes.set_xlim(left=0)
    axes.set(xlabel="seconds", ylabel="objective")
    _finish(axes, title, path)


def _new_axes() -> Any:
    try:
        # Not pyplot, which would look for a display.
        from matplotlib.figure import Figure
    except ImportError:
        raise BilincutError("A plot needs Matplotlib: pip install matplotlib") from None
    return Figure(figsize=(7, 4.2), layout="constrained").subplots()


def _plain(text: str) -> str:
    return text.replace("$", r"\$").encode(errors="replace").decode()


def _finish(axes: Any, title: str, path: Path) -> None:
    axes.set_title(_plain(title))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    picture = io.BytesIO()
    axes.figure.savefig(picture, format=format_of(path, PICTURE_FORMATS), dpi=130)
    save({path: picture.getvalue()})

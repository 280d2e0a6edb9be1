"""From finished runs to the tables of docs/benchmarks.md."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any, get_args

from benchmarks.runs import TRANSFORMATION, UNLICENSED, Run
from pyomo_bilincut.core.status import Status
from pyomo_bilincut.core.tolerances import AGREEMENT_TOLERANCE
from pyomo_bilincut.solving.result import relative_gap
from pyomo_bilincut.study.measures import shifted_geometric_mean

Results = Mapping[Run, Mapping[str, Any]]
Reference = Mapping[str, Mapping[str, str]]
# A model is harmed if its gap is above this many times the solver's own, plus this much.
HARM_FACTOR, HARM_PERCENT = 1.5, 0.5
# A point is good within this share of the best known value.
GOOD_POINT = 0.01
# The manual lets a call pass its time limit by this share of it, plus these seconds.
LATE_SHARE, LATE_SECONDS = 0.1, 1.0
# Any other status is the message of an exception, a crash or a hang.
ENDINGS = (*get_args(Status), "done", UNLICENSED)


def table(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    def shown(cell: object) -> str:
        return "-" if cell is None else f"{cell:.2f}" if isinstance(cell, float) else str(cell)

    rows = [header, ["---"] * len(header), *lines]
    return "\n".join(f"| {' | '.join(map(shown, row))} |" for row in rows)


def _gap(result: Mapping[str, Any]) -> float:
    """In percent. With no point or no bound, all of the gap is left."""
    if result["status"] == "optimal":
        return 0.0
    gap = relative_gap(result["objective"], result["bound"])
    return 100.0 if gap is None else 100.0 * min(gap, 1.0)


def _is_harmed(run: Run, results: Results) -> bool:
    alone = results.get(run._replace(cuts=None, variant=None))
    return alone is not None and _gap(results[run]) > HARM_FACTOR * _gap(alone) + HARM_PERCENT


def _has_raised(result: Mapping[str, Any]) -> bool:
    return result["status"] not in ENDINGS


def _is_late(run: Run, result: Mapping[str, Any]) -> bool:
    allowed = run.limit and (1 + LATE_SHARE) * run.limit + LATE_SECONDS
    return bool(allowed and (result["seconds"] or 0.0) > allowed)


def families(results: Results) -> str:
    """Solved, and the mean gap. A family is the names that begin with the same letters."""
    gaps: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run, result in results.items():
        gaps[re.split(r"[\d_-]", run.name)[0]][run.peer].append(_gap(result))
    peers = list(dict.fromkeys(run.peer for run in results))

    def cell(own: list[float]) -> str | None:
        return f"{own.count(0)} of {len(own)}, {fmean(own):.1f}%" if own else None

    lines = ([family, *(cell(own[peer]) for peer in peers)] for family, own in gaps.items())
    return table(["Family", *peers], lines)


def run_by_all(results: Results) -> Results:
    """The runs on the models that every peer has had."""
    counts, peers = Counter(run.name for run in results), {run.peer for run in results}
    return {run: result for run, result in results.items() if counts[run.name] == len(peers)}


def times_by_peer(results: Results) -> dict[str, list[float | None]]:
    times = defaultdict(list)
    for run, result in results.items():
        times[run.peer].append(result["seconds"] if result["status"] == "optimal" else None)
    return times


def peers(results: Results) -> str:
    """A run that is not solved counts as the whole time limit."""
    limit = max(run.limit or 0 for run in results)
    times = times_by_peer(results)
    means = {
        peer: shifted_geometric_mean(limit if time is None else time for time in own)
        for peer, own in times.items()
    }
    lines = []
    for peer, own in times.items():
        alone, mean = means[f"{peer.split()[0]} alone"], means[peer]
        gap = fmean(_gap(result) for run, result in results.items() if run.peer == peer)
        solved = f"{sum(time is not None for time in own)} of {len(own)}"
        harmed = sum(_is_harmed(run, results) for run in results if run.peer == peer)
        ratios = alone / mean, (1 + mean) / (1 + alone)
        lines.append([peer, solved, mean, *ratios, f"{gap:.3f}", harmed])
    header = ["Peer", "Solved", "Seconds", "Speedup", "(1 + s) over alone", "Mean gap, %", "Harmed"]
    return table(header, lines)


def best_found(results: Results) -> Reference:
    """For a set with no known values, the best objective of any run on each model."""
    found = [(run.name, one) for run, one in results.items() if one["objective"] is not None]
    found.sort(key=lambda pair: -pair[1]["sign"] * pair[1]["objective"])
    return {name: {"best_known": repr(one["objective"])} for name, one in found}


def _shortfall(value: float | None, known: Mapping[str, str], sign: float) -> float:
    """How much worse than the best known value, as a share of that and at most 1."""
    if value is None or not known:
        return 1.0
    best = float(known["best_known"])
    return min(max(sign * (value - best), 0.0) / max(abs(best), AGREEMENT_TOLERANCE), 1.0)


def _distance(run: Run, result: Mapping[str, Any], reference: Reference) -> float:
    """Of the bound from the best known value, in percent."""
    return 100 * _shortfall(result["bound"], reference.get(run.name, {}), -(result["sign"] or 1))


def summary(results: Results, reference: Reference, baseline: Results) -> str:
    """A line for each peer, and one for its baseline. Unsolved is the whole time limit."""
    lines = []
    for peer in dict.fromkeys(run.peer for run in results):
        for label, source in ((peer, results), (f"{peer}, baseline", baseline)):
            own = {run: source[run] for run in results if run.peer == peer and run in source}
            if own:
                lines.append([label, len(own), *_figures(own, {**results, **source}, reference)])
    header = ["Peer", "Models", "Solved", "Mean gap, %", "Mean seconds", "Harmed", "Good points"]
    return table([*header, "Bound's distance, %", "False bounds", "Raised", "Late"], lines)


def _figures(own: Results, results: Results, reference: Reference) -> list[object]:
    distance = fmean(_distance(run, result, reference) for run, result in own.items())
    wrong = sum(run in own for run, _ in _passed_values(results, reference))
    faults = wrong, sum(map(_has_raised, own.values())), sum(map(_is_late, own, own.values()))
    seconds = fmean(
        result["seconds"] if result["status"] in ("optimal", "done") else run.limit or 0.0
        for run, result in own.items()
    )
    if next(iter(own)).solver == TRANSFORMATION:
        return [None, None, seconds, None, None, distance, *faults]
    solved = sum(result["status"] == "optimal" for result in own.values())
    harmed = sum(_is_harmed(run, results) for run in own)
    good = sum(
        _shortfall(result["objective"], reference.get(run.name, {}), result["sign"]) <= GOOD_POINT
        for run, result in own.items()
    )
    return [solved, fmean(map(_gap, own.values())), seconds, harmed, good, distance, *faults]


def each_run(results: Results, reference: Reference | None = None) -> str:
    """Seconds, or the gap that is left. A star marks harm, and capitals a fault."""

    def cell(run: Run, result: Mapping[str, Any]) -> str:
        if result["status"] == "done" and reference:
            return f"{_distance(run, result, reference):.2f}% in {result['seconds']:.2f} s"
        if result["status"] in ("optimal", "done"):
            return f"{result['seconds']:.2f} s"
        is_open = result["status"] in ("time_limit", "feasible")
        return f"{_gap(result):.2f}%" if is_open else result["status"][:40]

    lines: dict[str, dict[str, str]] = defaultdict(dict)
    wrong = dict(_passed_values(results, reference or {}))
    for run, result in results.items():
        marks = {
            "*": _is_harmed(run, results),
            "RAISED": _has_raised(result),
            "LATE": _is_late(run, result),
            "WRONG": run in wrong,
        }
        lines[run.name][run.peer] = " ".join([cell(run, result), *filter(marks.get, marks)])
    peers = list(dict.fromkeys(run.peer for run in results))
    return table(
        ["Instance", *peers], ([name, *map(own.get, peers)] for name, own in lines.items())
    )


def gap_closed(results: Results, reference: Reference) -> str:
    """Instances whose names differ only in a last part, such as a seed, are also averaged."""
    lines, groups = [], defaultdict(list)
    for run, result in results.items():
        known = reference.get(run.name, {})
        listed = known.get("mccormick") or known.get("plain_lp")
        start = float(listed) if listed else result["initial_bound"]
        closed = None
        if known and None not in (start, result["bound"]):
            gap = float(known["best_known"]) - start
            if abs(gap) > AGREEMENT_TOLERANCE * max(abs(start), 1.0):
                closed = 100 * (result["bound"] - start) / gap
                groups[run.name.rsplit("-", 1)[0], run.cuts].append((closed, result["seconds"]))
        lines.append([run.name, run.cuts, closed, result["seconds"]])
    for (name, cuts), members in groups.items():
        if len(members) > 1:
            closed, seconds = zip(*members, strict=True)
            lines.append([f"{name}: mean, and longest", cuts, fmean(closed), max(seconds)])
    return table(["Instance", "Cuts", "Gap closed, %", "Seconds"], lines)


def sizes(results: Results) -> str:
    header = ["Instance", "Peer", "Bound", "Seconds", "Peak MB"]
    figures = ("bound", "seconds", "megabytes")
    return table(header, ([r.name, r.peer, *map(results[r].get, figures)] for r in results))


def contradictions(results: Results, reference: Reference) -> Iterator[str]:
    """Each bound that passes a feasible value, found by any peer or known beforehand."""
    for run, value in _passed_values(results, reference):
        is_found = any(r["objective"] == value for o, r in results.items() if o.name == run.name)
        passed = f"{value}, which {'a run found' if is_found else 'is listed as the best known'}"
        yield f"WRONG: {run.peer} on {run.name} has the bound {_bound(results[run])}, past {passed}"


def mishaps(results: Results) -> Iterator[str]:
    """Each run of ours that raised, or passed its limit by more than the manual allows."""
    for run, result in results.items():
        if run.cuts is not None and _has_raised(result):
            yield f"RAISED: {run.peer} on {run.name}: {result['status']}"
        elif run.cuts is not None and _is_late(run, result):
            yield f"LATE: {run.peer} on {run.name} took {result['seconds']:.1f} s of {run.limit:g}"


def _bound(result: Mapping[str, Any]) -> float | None:
    """To call a model infeasible is to claim a bound past every value."""
    return result["sign"] * math.inf if result["status"] == "infeasible" else result["bound"]


def _passed_values(results: Results, reference: Reference) -> Iterator[tuple[Run, float]]:
    values = defaultdict(list)
    for run, result in results.items():
        if result["objective"] is not None:
            values[run.name].append(result["objective"])
    for name, known in reference.items():
        values[name].append(float(known["best_known"]))
    for run, result in results.items():
        bound = _bound(result)
        for value in values[run.name] if bound is not None else ():
            if result["sign"] * (bound - value) > AGREEMENT_TOLERANCE * max(abs(value), 1):
                yield run, value
                break

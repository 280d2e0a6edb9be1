"""Count false claims on generated models: `python -m tests.claims poles 2000`."""

import argparse
import sys
import warnings
from collections import Counter, defaultdict
from contextlib import closing
from functools import partial

from pyomo_bilincut.kernels import warmup
from pyomo_bilincut.running.processes import Failure, Pool
from tests.claims import choices, poles
from tests.claims.verdicts import Verdict

FAMILIES = {"choices": choices.verdicts, "poles": poles.verdicts}


def all_verdicts(verdicts, work, seed):
    warmup.load()
    warnings.filterwarnings("error", "Our search failed")
    return list(verdicts(seed, work))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.claims", description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--work", type=float, default=0.25, help="the work limit of each call")
    options = parser.parse_args()

    statuses, errors = defaultdict(Counter), Counter()
    # In a process of its own, so that a solver's crash is counted too.
    with closing(Pool(partial(all_verdicts, FAMILIES[options.family], options.work))) as pool:
        for seed in range(options.first, options.first + options.count):
            if isinstance(found := pool.run(seed, 0), Failure):
                found = [Verdict("process", "any solver", "crashed", [("crash", found.message)])]
            for verdict in found:
                statuses[verdict.call, verdict.solver][verdict.status] += 1
                for kind, detail in verdict.errors:
                    errors[kind] += 1
                    where = f"seed {seed}, {verdict.call} on {verdict.solver}"
                    print(f"{where}, {kind}: {detail}", flush=True)
    for (call, solver), counts in sorted(statuses.items()):
        print(f"{call} on {solver}:", dict(counts.most_common()))
    print("errors:", dict(errors) or "none")
    sys.exit(bool(errors))

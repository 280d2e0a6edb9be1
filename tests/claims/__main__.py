"""Count false claims on generated models: `python -m tests.claims poles 2000`."""

import argparse
import sys
import time
import warnings
from collections import Counter, defaultdict

from pyomo_bilincut.kernels import warmup
from tests.claims import choices, poles

FAMILIES = {"choices": choices, "poles": poles}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.claims", description=__doc__)
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--work", type=float, default=0.25, help="the work limit of each call")
    options = parser.parse_args()

    warmup.load()
    warnings.filterwarnings("error", "Our search failed")
    statuses, errors, began = defaultdict(Counter), Counter(), time.process_time()
    for seed in range(options.first, options.first + options.count):
        for verdict in FAMILIES[options.family].verdicts(seed, options.work):
            statuses[verdict.call, verdict.solver][verdict.status] += 1
            for kind, detail in verdict.errors:
                errors[kind] += 1
                print(
                    f"seed {seed}, {verdict.call} on {verdict.solver}, {kind}: {detail}", flush=True
                )
    for (call, solver), counts in sorted(statuses.items()):
        print(f"{call} on {solver}:", dict(counts.most_common()))
    print("errors:", dict(errors) or "none")
    print(f"{options.count} models in {time.process_time() - began:.0f} s of CPU")
    sys.exit(bool(errors))

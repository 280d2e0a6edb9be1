"""What commit 282e6bd stored. `make.py` wrote it."""

import gzip
import json
import pickle
from pathlib import Path

DATA = Path(__file__).parent / "data"


def stored_json(name):
    return json.loads((DATA / f"{name}.json").read_text())


def unpickled(name):
    return pickle.loads(gzip.decompress((DATA / "pickles" / f"{name}.pickle.gz").read_bytes()))


def pickles(prefix=""):
    return sorted(path.name.split(".")[0] for path in (DATA / "pickles").glob(f"{prefix}*"))

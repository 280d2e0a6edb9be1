"""What each released commit stored. `make.py` wrote it."""

import gzip
import json
import pickle
from pathlib import Path

DATA = Path(__file__).parent / "data"
RELEASES = ("282e6bd", "02c37f4", "3b53dec")


def stored_json(release, name):
    return json.loads((DATA / release / f"{name}.json").read_text())


def unpickled(release, name):
    path = DATA / release / "pickles" / f"{name}.pickle.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


def pickles(*prefixes):
    """Each as its release and its name."""
    return [
        (release, path.name.split(".")[0])
        for release in RELEASES
        for path in sorted((DATA / release / "pickles").iterdir())
        if path.name.startswith(prefixes)
    ]

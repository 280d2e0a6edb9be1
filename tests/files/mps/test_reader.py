import pyomo_bilincut as bc
from tests.files.samples import EXPECTED, MPS, describe, saved


def test_fixed_mps_allows_spaces_in_names(tmp_path):
    text = MPS.replace("link", "li k")
    assert (
        describe(bc.read(saved(tmp_path, "m.mps", text)))["row", "li k"] == EXPECTED["row", "link"]
    )

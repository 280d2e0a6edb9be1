import re

import pyomo_bilincut as bc
from tests.files.samples import EXPECTED, LP, describe, saved


def test_lp_needs_no_spaces(tmp_path):
    tight = re.sub(r" *([-+*^/<=>:]+) *", r"\1", LP).replace("1.5 x", "1.5x").replace("[ ", "[")
    assert describe(bc.read(saved(tmp_path, "m.lp", tight))) == EXPECTED


def test_a_pip_row_may_have_any_length(tmp_path):
    costs = "".join(f" - 2.5 x{i}\n" for i in range(7000))
    path = saved(tmp_path, "m.pip", f"Minimize\n cost:\n{costs}Subject To\n c: x0 x1 >= 1\nEnd\n")
    assert describe(bc.read(path))["objective", "cost"][1] == {f"x{i}": -2.5 for i in range(7000)}


def test_a_pip_term_may_have_any_degree(tmp_path):
    m = bc.read(saved(tmp_path, "m.pip", "min\n cost: 2 x^3 y - x*y y + y^0.5 - x^2 + 1\nend"))
    m.x, m.y = 3, 4
    assert m.cost() == 2 * 27 * 4 - 3 * 16 + 2 - 9 + 1

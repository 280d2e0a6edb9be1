import pyomo.environ as pyo
import pytest

import pyomo_bilincut as bc

LP = """Minimize
 cost: 2e-15 x + y + [ 4e-30 x ^ 2 - 6e-15 x * y ] / 2
Subject To
 need: y - 3e-15 x + [ 5e-30 x ^ 2 + 7e-15 x * y ] >= 1
End
"""
PIP = """Minimize
 cost: 2e-15 x + y + 2e-30 x^2 - 3e-15 x y
Subject To
 need: y - 3e-15 x + 5e-30 x^2 + 7e-15 x y >= 1
End
"""
MPS = """NAME tiny
ROWS
 N cost
 G need
COLUMNS
 x cost 2e-15 need -3e-15
 y cost 1 need 1
RHS
 rhs need 1
{objective}
QCMATRIX need
 x x 5e-30
 x y 3.5e-15
 y x 3.5e-15
ENDATA
"""
FILES = {
    "a.lp": LP,
    "a.pip": PIP,
    "triangle.mps": MPS.format(objective="QUADOBJ\n x x 4e-30\n x y -3e-15"),
    "whole.mps": MPS.format(objective="QMATRIX\n x x 4e-30\n x y -3e-15\n y x -3e-15"),
}
OSIL = """<osil><instanceData><variables numberOfVariables="1"><var name="x"/></variables>
<objectives>
<obj name="cost" maxOrMin="min" numberOfObjCoef="1"><coef idx="0">{}</coef></obj></objectives>
</instanceData></osil>"""


@pytest.mark.parametrize("name", FILES)
def test_a_tiny_coefficient_is_kept(name, tmp_path):
    (tmp_path / name).write_text(FILES[name])
    m = bc.read(tmp_path / name)
    m.x, m.y = 1e15, 10
    assert len(list(m.component_objects(pyo.Var))) == 2
    assert pyo.value(m.cost) == pytest.approx(2 + 10 + 2 - 30)
    assert m.need.lslack() == pytest.approx(10 - 3 + 5 + 70 - 1)


def test_also_in_osil(tmp_path):
    (path := tmp_path / "a.osil").write_text(OSIL.format("3e-28"))
    m = bc.read(path)
    m.x = 1e28
    assert pyo.value(m.cost) == pytest.approx(3)

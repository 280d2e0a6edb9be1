import pyomo_bilincut as bc
from tests.files.samples import OSIL, describe, refusal, saved


def with_expressions(folder, *expressions):
    part = "".join(f'<nl idx="{row}">{body}</nl>' for row, body in expressions)
    part = f'<nonlinearExpressions numberOfNonlinearExpressions="{len(expressions)}">{part}'
    end = "</instanceData>"
    return saved(folder, "m.osil", OSIL.replace(end, f"{part}</nonlinearExpressions>{end}"))


def square(index):
    return f'<square><variable idx="{index}"/></square>'


def test_the_expressions_of_a_row_are_summed(tmp_path):
    path = with_expressions(tmp_path, *((row, square(i)) for i in (1, 2) for row in (1, -1)))
    found = describe(bc.read(path))
    assert found["row", "span"] == (1, {"x[red]": 1, "n": 1, "y*y": 1, "n*n": 1}, 3.5)
    assert {"y*y": 1, "n*n": 1}.items() <= found["objective", "profit"][1].items()


def test_the_costs_of_a_variable_are_summed(tmp_path):
    text = OSIL.replace('Coef="3">', 'Coef="4"><coef idx="1">10</coef>')
    assert describe(bc.read(saved(tmp_path, "m.osil", text)))["objective", "profit"][1]["y"] == 8


def test_an_operand_too_many_is_refused(tmp_path):
    path = with_expressions(tmp_path, (1, f"<plus>{square(0)}{square(1)}{square(2)}</plus>"))
    assert refusal(path) == "<plus> has 3 operands; expected 2"

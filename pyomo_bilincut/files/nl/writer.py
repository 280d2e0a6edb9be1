"""The writer of NL files, which is Pyomo's own with the names of the file that was read."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.repn.plugins.nl_writer import NLWriter

from pyomo_bilincut.files.formats import ContentError
from pyomo_bilincut.files.to_pyomo import plain_name


def write_nl(model: Any) -> tuple[str, str, str]:
    """The model, the names of its rows, and those of its columns."""
    text = io.StringIO()
    try:
        written = NLWriter().write(model, text, linear_presolve=False, scale_model=False)
    except (PyomoException, ValueError, RuntimeError) as error:
        raise ContentError(" ".join(str(error).split())) from None
    if not written.variables:
        raise ContentError("the model has no variable to write")
    rows = _names([*written.constraints, *written.objectives])
    # Pyomo calls the weights of an SOS constraint integers, and solvers then refuse a fraction.
    content = re.sub(r"(?m)^S0( [0-9]+ ref)$", r"S4\1", text.getvalue())
    return content, rows, _names(written.variables)


def _names(components: Iterable[Any]) -> str:
    return "".join(" ".join(plain_name(item).splitlines()) + "\n" for item in components)

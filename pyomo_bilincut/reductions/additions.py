"""`Additions`, under the name by which the writer of Disjuncts imports it."""

from pyomo_bilincut.modeling.intake.additions import Additions

__all__ = ["Additions"]

"""Forwards to `study`."""

from pyomo_bilincut.study.run_log import Ledger
from pyomo_bilincut.study.sheet import csv_line

__all__ = ["Ledger", "csv_line"]

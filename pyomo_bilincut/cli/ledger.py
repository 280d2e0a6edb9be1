"""Forwards to `study`."""

from pyomo_bilincut.study.run_log import RunLog
from pyomo_bilincut.study.sheet import csv_line

Ledger = RunLog

__all__ = ["Ledger", "csv_line"]

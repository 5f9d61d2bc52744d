"""The two simulated campaigns that `pairwatch demo` writes and runs."""

from pipelines.demo.bad_lot import write_bad_lot
from pipelines.demo.fever import DAYS, FIRST_DAY, write_campaign

__all__ = ["DAYS", "FIRST_DAY", "write_bad_lot", "write_campaign"]

"""The released name of report_tables.py."""

from simulations.report.report_tables import Table, study_tables

__all__ = ["Table", "study_tables"]

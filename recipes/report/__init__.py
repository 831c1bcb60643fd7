"""The HTML report of a run, or of an analysis of any systems: one self-contained page."""

from recipes.report.analysis import write_analysis_report
from recipes.report.run import write_run_report

__all__ = ["write_analysis_report", "write_run_report"]

"""The HTML report. matplotlib and jinja2 are loaded only when one is written."""

from gbmep._report.write import report

__all__ = ["report"]

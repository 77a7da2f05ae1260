"""What a plan means for a town, year by year: as numbers, as a workbook and as a page."""

from .report import report

__all__ = ["report"]

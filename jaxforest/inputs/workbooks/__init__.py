"""Workbooks, read as a spreadsheet shows them.

Calamine gives every value. What it does not tell (formats, errors, formulas, merged and hidden
cells) comes from the file's own markup.
"""

from .sheets import Sheet, read_workbook

__all__ = ["Sheet", "read_workbook"]

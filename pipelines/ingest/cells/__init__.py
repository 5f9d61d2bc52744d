"""Cells to values: dates, ids, terms, yes/no answers and numbers."""

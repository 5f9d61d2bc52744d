"""Rows that a preset leaves out on its own account, each with its reason."""

LEFT_OUT = "left_out"
"""The column of a part that holds the reason, where `kept` is false for it."""

OLDER_CASE = "first received before the earliest quarter"
NO_FIRST_REPORT = "a follow-up whose first report is not in the files"
FOLLOW_UPS = (OLDER_CASE, NO_FIRST_REPORT)
"""Cases that are there only because they were followed up, as the serious ones more often are."""

"""The lasting rule: a table of days, watched without end under one alpha."""

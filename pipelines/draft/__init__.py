"""Files to a first plan."""

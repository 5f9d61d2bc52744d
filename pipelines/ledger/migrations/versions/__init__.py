"""A released step is never edited, and imports only earlier steps: all else may change."""

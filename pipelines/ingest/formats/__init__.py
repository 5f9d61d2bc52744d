"""Bytes to cells: a file for each format, and `detect` to choose among them."""

"""Rows to subjects and cases: versions, links and order. Ids end here."""

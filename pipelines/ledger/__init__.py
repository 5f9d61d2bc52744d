"""Findings to alert history, reviews and outbox."""

from pipelines.ledger.feed import Feed
from pipelines.ledger.ledger import Ledger
from pipelines.ledger.snapshot import Recorded, Snapshot

__all__ = ["Feed", "Ledger", "Recorded", "Snapshot"]

"""The runs that have been paid for: their SQLite file, and their tables."""

from .store import Adopted, Checked, Journal, Replay

__all__ = ["Adopted", "Checked", "Journal", "Replay"]

"""Storing the runs that have been paid for in an SQLite file, and reading tables of runs."""

from .store import Adopted, Checked, Journal, Replay

__all__ = ["Adopted", "Checked", "Journal", "Replay"]

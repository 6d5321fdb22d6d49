"""A study's trials out to CSV, and results in from it."""

from evotell.transfer.files import export_csv, import_csv

__all__ = ["export_csv", "import_csv"]

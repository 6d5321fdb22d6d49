"""A study's trials out to CSV, and results in from it."""

from evotell.transfer.files import export_csv, import_csv
from evotell.transfer.series import series_csv

__all__ = ["export_csv", "import_csv", "series_csv"]

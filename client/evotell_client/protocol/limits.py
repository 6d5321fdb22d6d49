"""How large the parts of a request may be. `docs/operations.md` lists them for users."""

SAFE_INTEGER = 2**53 - 1  # JavaScript rounds larger ones
PARAMETERS = 2_000
CHOICES = 10_000
CONSTRAINTS = 1_000
START_POINTS = 1_000
WORKERS = 100_000
BATCH = 1_000  # trials in one ask, tell, heartbeat, release or page
NAME_LENGTH = 256
TEXT_LENGTH = 4_000
NESTING = 16
METRIC_COLUMNS = 1_000  # in an export
WAIT_SECONDS = 30
LEASE_SECONDS = 366 * 86_400

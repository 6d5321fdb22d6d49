"""The fault test at length, with two servers on one PostgreSQL. It fails if a promise is broken."""

import argparse

from benchmarks.running import print_table
from tests.faults import weather
from tests.postgres import Postgres

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    flags = parser.parse_args()
    with Postgres() as postgres:
        inflicted = weather(postgres.new_database(), postgres, flags.faults, flags.seed)
    print_table(["Fault", "Times"], sorted(inflicted.items()))
    print("\nEvery result is there once, the budget is exact, and all else is as promised.")

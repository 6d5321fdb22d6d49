"""Tables and queries, the same for SQLite and PostgreSQL. The rules are in `evotell.studies`."""

"""Alembic's scripts. A released one never changes: a new schema is a new file in `versions/`."""

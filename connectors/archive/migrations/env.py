"""What Alembic runs to migrate, on the connection that `database.py` gives it."""

from alembic import context

if hasattr(context, "config"):  # which it has only while Alembic runs
    context.configure(**context.config.attributes)
    context.run_migrations()

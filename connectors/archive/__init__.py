"""The SQL archive: `writer.py` keeps messages, and `reader.py` gives them back for any past time."""

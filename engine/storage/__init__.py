"""Saved state: each format version, its framing, the journal, recovery, and carrying state over to changed settings."""

"""From records' bytes to events. Each format is a Codec, and `choice.py` says which one a topic has."""

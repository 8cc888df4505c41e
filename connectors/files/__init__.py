"""Price files as people have them. `reader.read_prices` is the way in, for every command and for history."""

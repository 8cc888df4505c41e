"""Records in Confluent's framing: a zero byte, the id of a schema in a registry, and Avro, Protobuf or JSON.

A payload is read as a tree of what JSON has, and then goes the way of JSON. `avro.py`, `protobuf.py` and
`proto_files.py` need extras, so only `readers.py` loads them, when a schema calls for them.
"""

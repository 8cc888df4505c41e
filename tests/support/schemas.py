"""The JSON Schemas in docs/schemas. Run this module to write them again."""

import json
from pathlib import Path

import msgspec

from volstream.connectors.codecs.native_positions import PositionRecord
from volstream.connectors.codecs.native_prices import PriceRecord
from volstream.engine.messages import Message

FOLDER = Path(__file__).parents[2] / "docs" / "schemas"
TYPES = {each.__struct_config__.tag: each for each in Message.__subclasses__()}
TYPES |= {"in-prices": PriceRecord | list[PriceRecord], "in-positions": PositionRecord | list[PositionRecord]}


def generated(name):
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **msgspec.json.schema(TYPES[name])}


def published(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


if __name__ == "__main__":
    for name in TYPES:
        (FOLDER / f"{name}.json").write_text(json.dumps(generated(name), indent=1) + "\n")

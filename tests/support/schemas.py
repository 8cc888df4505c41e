"""The JSON Schemas in docs/schemas. Run this module to write them again."""

import json
from pathlib import Path
from typing import Annotated

import msgspec

from volstream.config.contracts import BondSettings, OptionSettings
from volstream.connectors.codecs import native_prices
from volstream.connectors.codecs.native_positions import PositionRecord
from volstream.connectors.codecs.values import Name
from volstream.engine.events import Terms
from volstream.engine.messages import Message

# The decoder takes anything in these fields, since a price may have others of the same names.
_CHECKED_LATER = {
    "correction": bool,
    "roll": float,
    "delisted": bool,
    "payout": Annotated[float, msgspec.Meta(ge=0)],
    "renamed": Name,
    "terms": Terms,
}
PriceRecord = msgspec.defstruct(
    "PriceRecord",
    [(field, form | None, None) for field, form in _CHECKED_LATER.items()],
    bases=(native_prices.PriceRecord,),
    namespace={"__doc__": native_prices.PriceRecord.__doc__},
)

FOLDER = Path(__file__).parents[2] / "docs" / "schemas"
TYPES = {each.__struct_config__.tag: each for each in Message.__subclasses__()}
TYPES |= {"in-prices": PriceRecord | list[PriceRecord], "in-positions": PositionRecord | list[PositionRecord]}


def generated(name):
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **msgspec.json.schema(TYPES[name])}
    for contract in (OptionSettings, BondSettings) if name == "in-prices" else ():
        terms = contract.model_json_schema()
        terms["properties"]["kind"] = {"const": contract.model_fields["kind"].default}
        terms |= {"required": ["kind", *terms["required"]], "additionalProperties": False}
        schema["$defs"][contract.__name__] = terms
        schema["$defs"]["PriceRecord"]["properties"]["terms"]["anyOf"].append({"$ref": f"#/$defs/{contract.__name__}"})
    return schema


def published(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


if __name__ == "__main__":
    for name in TYPES:
        (FOLDER / f"{name}.json").write_text(json.dumps(generated(name), indent=1) + "\n")

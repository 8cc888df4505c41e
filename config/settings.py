"""The settings file: its top level, and reading it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from .section import InputError, Section
from .universe import KafkaName, UniverseSettings


def split_address(address: str) -> tuple[str, int]:
    """The host and port of "127.0.0.1:9108" or "[::1]:9108". Raises ValueError."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):(\d{1,5})", address.strip())
    if not match or int(match[3]) > 65535:
        raise ValueError(f'{address!r} is not an address; write host:port, as in "127.0.0.1:9092"')
    return match[1] or match[2], int(match[3])


Address = Annotated[str, AfterValidator(lambda address: split_address(address) and address.strip())]
Addresses = Annotated[list[Address], BeforeValidator(lambda text: text.split(",") if isinstance(text, str) else text)]


class KafkaSettings(Section):
    bootstrap_servers: Addresses = Field(default=["127.0.0.1:9092"], min_length=1)
    prefix: Annotated[KafkaName, Field(max_length=100)] = "risk"


class HttpSettings(Section):
    listen: Address = "127.0.0.1:9108"
    max_assets: int = Field(default=500, ge=0)


class Settings(Section):
    kafka: KafkaSettings = KafkaSettings()
    http: HttpSettings = HttpSettings()
    universes: dict[Annotated[KafkaName, Field(max_length=100)], UniverseSettings] = Field(min_length=1)

    @model_validator(mode="after")
    def _no_loop(self) -> Self:
        owned = {f"{self.kafka.prefix}.{topic}" for topic in OUTPUT_TOPICS.values()}
        for name, universe in self.universes.items():
            if looped := owned.intersection(universe.topics):
                raise ValueError(f"universes.{name}.topics: {looped.pop()!r} is an output topic; read another")
        return self


# A message's type, and its topic after the prefix.
OUTPUT_TOPICS = {
    "model": "models",
    "asset": "assets",
    "covariance": "covariance",
    "portfolio": "portfolios",
    "alert": "alerts",
    "reject": "rejects",
}


def text_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes declare, or else UTF-8."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    return "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def load_settings(path: Path) -> Settings:
    """Raises InputError."""
    try:
        raw = path.read_bytes()
        text = raw.decode(text_encoding(raw))
        tables = tomllib.loads(re.sub(r"\r+\n?", "\n", text))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a TOML settings file") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    try:
        return Settings.model_validate(tables, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {explain(problem)}" for problem in error.errors()[:10])) from None


def explain(problem: Any) -> str:
    """One of pydantic's errors as the place and the cause."""
    keys = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in problem["loc"] if key != "[key]")
    place = "".join(keys).lstrip(".")
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        cause = "is required; add " + ("a table such as [universes.fx]" if place == "universes" else "it")
    elif problem["type"] in ("model_type", "dict_type"):
        cause = "should be a table, as in { key = value }"
    else:
        cause = f"{problem['msg'].replace('Input should', 'should')} (got {repr(problem['input'])[:60]})"
    return f"{place}: {cause}" if place else cause

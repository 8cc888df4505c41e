"""The settings file: its top level, and reading it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, model_validator

from ..models.names import suggest
from .archive import ArchiveSettings
from .endpoints import HttpSettings, KafkaSettings
from .registry import RegistrySettings
from .section import InputError, Section
from .universe import KafkaName, UniverseSettings


class Settings(Section):
    kafka: KafkaSettings = KafkaSettings()
    schema_registry: RegistrySettings | None = None
    http: HttpSettings = HttpSettings()
    archive: ArchiveSettings = Field(default={})  # pyright: ignore  # validated, so that its file is beside the settings
    universes: dict[Annotated[KafkaName, Field(max_length=100)], UniverseSettings] = Field(min_length=1)

    def positions_topic(self, universe: str) -> str:
        return self.universes[universe].positions_topic or f"{self.kafka.prefix}.positions"

    @model_validator(mode="after")
    def _no_loop(self) -> Self:
        owned = {f"{self.kafka.prefix}.{topic}" for topic in OUTPUT_TOPICS.values()}
        for name, universe in self.universes.items():
            if self.positions_topic(name) in {*owned, *universe.topics}:
                raise ValueError(f"universes.{name}.positions_topic: the topic has another use; name one of its own")
            states = {topic for topic in universe.topics if topic.startswith(f"{self.kafka.prefix}.state.")}
            if looped := states | owned.intersection(universe.topics):
                raise ValueError(f"universes.{name}.topics: {looped.pop()!r} is an output topic; read another")
        return self


# A message's type, and its topic after the prefix.
OUTPUT_TOPICS = {
    "model": "models",
    "asset": "assets",
    "covariance": "covariance",
    "portfolio": "portfolios",
    "weights": "weights",
    "alert": "alerts",
    "reject": "rejects",
}


def text_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes declare, or else UTF-8."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    return "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def _tables(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        text = raw.decode(text_encoding(raw))
        return tomllib.loads(re.sub(r"\r+\n?", "\n", text))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the path of a TOML settings file") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def load_settings(path: Path) -> Settings:
    """Raises InputError."""
    try:
        return Settings.model_validate(_tables(path), context={"folder": path.parent, "stem": path.stem})
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {explain(problem)}" for problem in error.errors()[:10])) from None


def load_universe(path: Path, name: str | None) -> tuple[str, UniverseSettings]:
    """The `name` may be left out if there is only one. Raises InputError."""
    universes = load_settings(path).universes
    name = next(iter(universes)) if name is None and len(universes) == 1 else name or ""
    if name not in universes:
        raise InputError(f"{path}: name one of its universes; {suggest(name, universes)}")
    return name, universes[name]


def universe_table(path: Path, name: str) -> dict[str, Any]:
    """As it is written, for a universe that has loaded."""
    return _tables(path)["universes"][name]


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
    elif problem["loc"][0] != "universes":  # a misplaced secret must not be repeated
        cause = problem["msg"].replace("Input should", "should")
    else:
        cause = f"{problem['msg'].replace('Input should', 'should')} (got {repr(problem['input'])[:60]})"
    return f"{place}: {cause}" if place else cause

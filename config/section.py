"""What every table of the settings has in common."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo, model_validator

from ..models.names import choose, suggest

Items = TypeVar("Items", bound=Sequence)


class InputError(ValueError):
    """Bad settings or input. The message names the file, the place, the cause and the remedy."""


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        keys = dict.fromkeys(field.alias or name for name, field in cls.model_fields.items())
        for key in table if isinstance(table, dict) else ():
            if key not in keys:
                raise ValueError(f"unknown key {key!r}; {suggest(key, keys)}")
        return table


def one_of(what: str, choices: tuple[str, ...]) -> AfterValidator:
    return AfterValidator(lambda name: choose(what, name, choices))


def distinct(items: Items) -> Items:
    if repeated := [item for item, count in Counter(items).items() if count > 1]:
        raise ValueError(f"{repeated[0]!r} is listed twice; remove one")
    return items


def _beside_settings(text: object, info: ValidationInfo) -> Path:
    if not isinstance(text, str):
        raise ValueError("should be a file's path, in quotes")
    return Path((info.context or {}).get("folder", ""), Path(text).expanduser())


SettingsPath = Annotated[Path, BeforeValidator(_beside_settings)]

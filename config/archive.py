"""The settings of the SQL archive."""

from pathlib import Path
from typing import Annotated, Self
from urllib.parse import parse_qs, urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from .durations import SECOND_US, Microseconds
from .secrets import Secret
from .section import Section

SQLITE = "sqlite:///"
_POSTGRESQL_SCHEMES = ("postgresql", "postgres", "postgresql+psycopg")
_FORMS = 'write one such as "sqlite:///risk.db" or "postgresql://user@host/database"'


def _url(text: str, info: ValidationInfo) -> str:
    """A SQLite file's path is made absolute. No error repeats the text, which may hold a password."""
    url = text.strip()
    context = info.context or {}
    if url.startswith(SQLITE) or not url:
        path = url.removeprefix(SQLITE) if url else f"{context.get('stem', 'volstream')}.db"
        if path in ("", ":memory:") or "\0" in path:
            raise ValueError(f"the archive must be a file; {_FORMS}")
        return SQLITE + str(Path(context.get("folder", ""), Path(path).expanduser()).absolute())
    try:
        parts = urlsplit(url)
        _ = parts.port  # which raises if it is no number
    except ValueError:
        raise ValueError(f"this is not a database's URL; {_FORMS}") from None
    if parts.scheme not in _POSTGRESQL_SCHEMES or "://" not in url:
        raise ValueError(f"this is not a URL of SQLite or PostgreSQL; {_FORMS}")
    has_stray_login = "@" in parts.path + parts.query + parts.fragment
    if parts.password is not None or has_stray_login or any("password" in key for key in parse_qs(parts.query)):
        raise ValueError('keep the password out of the URL: add password = { env = "VARIABLE" } or { file = "path" }')
    return url


class ArchiveSettings(Section):
    """The table `[archive]`. Without a `url`, it is a SQLite file that is named after the settings file."""

    url: Annotated[str, AfterValidator(_url)] = ""
    password: Secret | None = None
    thin_after_us: Microseconds | None = Field(default=None, alias="thin_after")
    thin_to_us: Microseconds = Field(default="5m", alias="thin_to", ge=SECOND_US)  # pyright: ignore

    @property
    def file(self) -> Path | None:
        """None for PostgreSQL."""
        return Path(self.url.removeprefix(SQLITE)) if self.url.startswith(SQLITE) else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password and self.file:
            raise ValueError("password has no effect on a SQLite file; give PostgreSQL's url, or remove it")
        if "thin_to_us" in self.model_fields_set and self.thin_after_us is None:
            raise ValueError('thin_to has no effect without thin_after; add one such as thin_after = "30d"')
        return self

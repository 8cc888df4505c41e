"""Secrets: settings say where one is kept, never what it is."""

import os
from typing import Any, Self

from pydantic import model_validator

from .section import InputError, Section, SettingsPath

_FORM = 'keep the secret out of the settings: write { env = "VARIABLE" } or { file = "path" }'


class Secret(Section):
    env: str | None = None
    file: SettingsPath | None = None

    @model_validator(mode="before")
    @classmethod
    def _not_the_secret_itself(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(_FORM)
        return table

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError(_FORM)
        return self

    def reveal(self, key: str) -> str:
        """The value of the setting `key`. Raises InputError, without repeating a name that may be the secret."""
        try:
            value = self.file.read_text("utf-8-sig").strip("\r\n") if self.file else os.environ.get(self.env or "")
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
            raise InputError(f"{key}: cannot read its file: {cause}") from None
        if not value:
            raise InputError(f"{key}: its {'file is empty' if self.file else 'environment variable is not set'}")
        return value

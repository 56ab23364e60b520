"""Keys that take a shipped name, a YAML file in the shipped form, or that file's settings themselves."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from sttr_sitl.config.section import MAX_PATH_LENGTH, Section
from sttr_sitl.config.settings import load_settings

_Level = Annotated[int, Field(ge=0, le=255)]
Colour = tuple[_Level, _Level, _Level]
"""Red, green and blue, each from 0 to 255."""


def read_if_a_file(kind: type[Section]) -> WrapValidator:
    """Return the validator of such a key. It reads a file at once, so a stored scenario does not need it."""

    def validate(value: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        if isinstance(value, dict | kind):
            return kind.model_validate(value)
        if not isinstance(value, str | Path):
            raise ValueError("should be a shipped name, a YAML file, or the keys of such a file")
        text = str(value)
        if not text.lower().endswith((".yaml", ".yml")):
            return handler(text)
        if len(text) > MAX_PATH_LENGTH or "\0" in text:
            raise ValueError("is not a file name")
        return load_settings(kind, (info.context or {}).get("folder", Path.cwd()) / text)

    return WrapValidator(validate)

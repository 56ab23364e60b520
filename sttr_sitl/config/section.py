"""The base of every group of settings."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

MAX_PATH_LENGTH = 4096
"""Linux's PATH_MAX, in characters."""
Name = Annotated[str, Field(max_length=300)]
"""The name of something that settings refer to, such as an observer, an airframe or a topic."""


class Section(BaseModel):
    """Immutable settings that refuse unknown keys. A field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


def _beside_scenario(path: Path, info: ValidationInfo) -> Path:
    if len(str(path)) > MAX_PATH_LENGTH or "\0" in str(path):
        raise ValueError(f"should be a file name of at most {MAX_PATH_LENGTH} characters, with no zero byte")
    folder = (info.context or {}).get("folder", Path.cwd())
    try:
        return (folder / path.expanduser()).absolute()
    except RuntimeError:
        raise ValueError("starts at an unknown home folder") from None


UserFile = Annotated[
    Path, Field(json_schema_extra={"maxLength": MAX_PATH_LENGTH}), AfterValidator(_beside_scenario)
]
"""A file that a scenario names. A relative path starts at `folder` in the validation context.

Validation does not open it, so a stored scenario still loads after its files have gone.
"""


class _HashableDict(dict[str, Any]):
    """Keeps the settings that hold it usable as keys of a cache."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))


def null_as_empty(value: object) -> object:
    return {} if value is None else value


def _hashable(values: dict[str, Any]) -> dict[str, Any]:
    return _HashableDict(values)


GivenOptions = Annotated[dict[str, Any], BeforeValidator(null_as_empty), AfterValidator(_hashable)]
"""The values given for a plug-in's own settings. Validation takes any, so that it imports no plug-in."""

"""The type of a scenario key that names an SDF file."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator

from sttr_sitl.config.section import MAX_PATH_LENGTH, UserFile

_NAME = re.compile(r"(?:^|/)(model|world):/+([^\0]{1,300})$")
"""A scenario's reader takes every value of such a key for a path, and puts the scenario's folder in front."""


def _name_or_path(value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(value, str | Path):
        raise ValueError("should be a file, or a name such as model://x500")
    found = _NAME.search(str(value))
    return f"{found[1]}://{found[2]}" if found else handler(Path(value))


SdfSource = Annotated[
    UserFile | Annotated[str, Field(max_length=MAX_PATH_LENGTH)], WrapValidator(_name_or_path)
]
"""A path, or a `model://` or `world://` name, which stays a string until Gazebo's folders are searched."""

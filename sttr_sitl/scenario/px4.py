"""The `px4` section of a scenario."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field, ValidationInfo, ValidatorFunctionWrapHandler, field_validator
from ruamel.yaml import YAML, YAMLError

from sttr_sitl.config.section import Name, Section, UserFile
from sttr_sitl.drivers.radio.address import parse_address

PARAMETER_NAME = re.compile(r"[A-Z][A-Z0-9_]{0,15}")
"""MAVLink allows 16 characters."""
MAX_PARAMETERS = 5000
"""PX4 has about 2,000."""
_LARGEST_VALUE = 1e38
"""A parameter travels as a 32-bit float, which ends at 3.4e38."""
_Value = Annotated[float, Field(gt=-_LARGEST_VALUE, lt=_LARGEST_VALUE)]
_Parameters = Annotated[dict[str, _Value], Field(max_length=MAX_PARAMETERS)]
_STATION_PORT = 14550
"""Where QGroundControl listens."""
_INLINE_MAPPING = re.compile(r"/(\{[^/]*\})$")
"""`--set` takes the value of a key that may be a file for a path, even `{NAME: 1}`."""


def station_address(setting: bool | str) -> tuple[str, int] | None:
    """The IPv4 address and UDP port that `ground_station` stands for, or None if it is off."""
    if isinstance(setting, bool):
        return ("127.0.0.1", _STATION_PORT) if setting else None
    if (address := parse_address(setting, _STATION_PORT)) is None:
        raise ValueError("should be true, false, or an IPv4 address such as 192.168.1.20 or 127.0.0.1:14551")
    return address


def _checked_station(setting: bool | str) -> bool | str:
    if isinstance(setting, str):  # a key that takes text is given YAML's `true` as text too
        setting = {"true": True, "false": False}.get(setting.lower(), setting)
    station_address(setting)
    return setting


class Px4Settings(Section):
    """The autopilots, with `--sim gazebo`. The built-in world has no PX4, and refuses these keys."""

    airframe: int = Field(default=4001, ge=1, le=999_999)
    """The observers' PX4 airframe, by its `SYS_AUTOSTART` number. 4001 is the x500."""
    parameters: _Parameters | UserFile = {}  # noqa: RUF012
    """The observers' parameters: names and values, or a QGroundControl `.params` file."""
    target_airframe: int = Field(default=4001, ge=1, le=999_999)
    """The target's PX4 airframe."""
    target_parameters: _Parameters | UserFile = {}  # noqa: RUF012
    """The target's parameters, in the same forms."""
    ground_station: Annotated[bool | Name, AfterValidator(_checked_station)] = False
    """A MAVLink link from every vehicle: `true` for QGroundControl on this machine, or `ADDRESS[:PORT]`."""

    @field_validator("parameters", "target_parameters", mode="wrap")
    @classmethod
    def _named_numbers(cls, value: Any, handler: ValidatorFunctionWrapHandler, _: ValidationInfo) -> Any:
        if isinstance(value, str) and (inline := _INLINE_MAPPING.search(value)):
            try:
                value = YAML(typ="safe", pure=True).load(inline[1])
            except (YAMLError, RecursionError, ValueError, TypeError):
                raise ValueError("should be a mapping such as {MPC_Z_P: 1.5}, or a file") from None
        if isinstance(value, dict):
            if len(value) > MAX_PARAMETERS:
                raise ValueError(f"should have at most {MAX_PARAMETERS} parameters")
            for name, number in value.items():
                if not PARAMETER_NAME.fullmatch(str(name)):
                    raise ValueError(f"{str(name)[:40]!r} is no parameter name, such as MPC_XY_VEL_MAX")
                if isinstance(number, bool) or not isinstance(number, int | float):
                    raise ValueError(f"{name} should be a number")
                if not abs(number) < _LARGEST_VALUE:
                    raise ValueError(f"{name} should be a number within ±{_LARGEST_VALUE:g}")
        return handler(value)

"""The parameters that a vehicle's PX4 is given: the project's own, and the user's."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

from ruamel.yaml import YAML

from sttr_sitl.config.text import quoted, read_text
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.resources import SITL
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.px4 import MAX_PARAMETERS, PARAMETER_NAME
from sttr_sitl.sim.scene.airframe import ROTOR_SIGNS, Airframe

Shell = Callable[[str], tuple[int, str]]
"""Runs a PX4 command, and returns its status and output."""

FULL_ROTOR_RAD_S = 1000.0
"""The rotor speed that PX4's x500 airframe asks for at full throttle. Thrust goes with its square."""
_IDLE_ROTOR_RAD_S = 150.0
"""The speed that it asks for at no throttle."""
_MOST_THRUST_OVER_WEIGHT = 8.0
"""Such an airframe hovers at a throttle of 0.24, which is twice PX4's least in flight."""
_RATE_GAINS = (0.1, 5.0)
"""The range of MC_ROLLRATE_K. Below it, Gazebo's step of 4 ms is too long for so agile an airframe."""
_MAX_FILE_BYTES = 1_000_000
"""A full export from QGroundControl has about 60 kB."""
_RESERVED = {
    "SYS_AUTOSTART": "Choose the airframe with px4.airframe",
    "MAV_SYS_ID": "Each vehicle needs a number of its own",
}
_LAND_WHEN_CRITICAL = 2
"""The COM_LOW_BAT_ACT that lands in place, as the built-in autopilot does. PX4's return knows no obstacle."""
_NAMES_SHOWN = 12
"""How many parameters an error lists."""


def default_parameters(shipped: Airframe | None) -> dict[str, float]:
    """What every vehicle gets, with the tuning and the rotor positions unless it is a user's SDF model."""
    groups: dict[str, dict[str, float]] = YAML(typ="safe").load(SITL / "px4" / "parameters.yaml")
    parameters = groups["every_vehicle"]
    if shipped is not None:
        parameters |= groups["shipped_airframes"] | airframe_tuning(shipped)
        for index, (forward, left) in enumerate(ROTOR_SIGNS):
            parameters[f"CA_ROTOR{index}_PX"] = forward * shipped.rotor_offset_m
            parameters[f"CA_ROTOR{index}_PY"] = -left * shipped.rotor_offset_m
    return parameters


def check_airframes(scenario: Scenario) -> None:
    """Raise InputError if PX4 cannot be tuned to an airframe that the scenario describes."""
    for key, frame in (("observers", scenario.observers.airframe), ("target", scenario.target.airframe)):
        if isinstance(frame, Airframe):
            airframe_tuning(frame, f"{key}.airframe")


def airframe_tuning(frame: Airframe, key: str = "airframe") -> dict[str, float]:
    """The hover throttle, and the rate gains that make an airframe turn as briskly as a shipped one.

    Raises InputError, which names the scenario's `key`, if PX4's parameters do not reach that far.
    """
    if frame.thrust_over_weight > _MOST_THRUST_OVER_WEIGHT:
        raise InputError(
            f"{key}: it lifts {frame.thrust_over_weight:.3g} times its weight, and PX4 cannot throttle "
            f"back enough for more than {_MOST_THRUST_OVER_WEIGHT:g}. Lower max_rotor_thrust_n"
        )
    hover_rad_s = FULL_ROTOR_RAD_S / math.sqrt(frame.thrust_over_weight)
    tuning = {
        "MPC_THR_HOVER": round((hover_rad_s - _IDLE_ROTOR_RAD_S) / (FULL_ROTOR_RAD_S - _IDLE_ROTOR_RAD_S), 3)
    }
    for axis, ours, shipped in zip(
        ("ROLL", "PITCH", "YAW"), _agility(frame), _agility(Airframe()), strict=True
    ):
        gain = shipped / ours
        if not _RATE_GAINS[0] <= gain <= _RATE_GAINS[1]:
            raise InputError(
                f"{key}: it would {axis.lower()} {1 / gain:.2g} times as briskly as a shipped airframe, "
                "which is past the range of PX4's rate gains. Check inertia_kg_m2, or give an SDF model"
            )
        tuning[f"MC_{axis}RATE_K"] = round(gain, 3)
    return tuning


def _agility(frame: Airframe) -> list[float]:
    """What the angular acceleration about each axis goes with, for a step of the throttles in a hover."""
    thrust_slope_n = frame.max_rotor_thrust_n / math.sqrt(frame.thrust_over_weight)
    return [thrust_slope_n * frame.rotor_offset_m / moment for moment in frame.moments_kg_m2]


def battery_parameters(endurance_s: float | None) -> dict[str, float]:
    """What makes PX4's simulated battery run flat after that long armed. It takes no account of thrust."""
    if endurance_s is None:
        return {"SIM_BAT_MIN_PCT": 100}  # it stays full
    return {
        "SIM_BAT_DRAIN": endurance_s,
        "SIM_BAT_MIN_PCT": 0,  # it would stop at 50%
        "COM_LOW_BAT_ACT": _LAND_WHEN_CRITICAL,
    }


def user_parameters(given: Mapping[str, float] | Path, key: str) -> dict[str, float]:
    """The values of the scenario key `key`, read from its file if it names one."""
    parameters = _read_params_file(given) if isinstance(given, Path) else dict(given)
    for name, advice in _RESERVED.items():
        if name in parameters:
            raise InputError(f"{given if isinstance(given, Path) else key}: leave out {name}. {advice}")
    return parameters


def set_parameters(shell: Shell, parameters: Mapping[str, float]) -> None:
    """Set each one. PX4 skips a name that it does not know."""
    for name, value in parameters.items():
        shell(f"param set {name} {_as_text(value)}")


def read_back(shell: Shell, parameters: Mapping[str, float], key: str) -> None:
    """Raise InputError unless PX4 knows every one of these and holds its value."""
    unknown = []
    changed = []
    for name, value in parameters.items():
        status, shown = shell(f"param show -q {name}")
        shown = shown.strip()
        # PX4 cuts the fraction off a value for an integer, both when it sets and when it compares.
        cut = "." not in shown and value != int(value)
        if status != 0:
            unknown.append(name)
        elif cut or shell(f"param compare {name} {_as_text(value)}")[0] != 0 or _overflowed(shown, value):
            changed.append(f"{name} is {shown}, not {_as_text(value)}")
    if unknown:
        raise InputError(f"{key}: this PX4 has no parameter {_listed(unknown)}")
    if changed:
        raise InputError(f"{key}: PX4 did not take every value: {_listed(changed)}")


def _overflowed(shown: str, value: float) -> bool:
    return "." not in shown and not -(2**31) <= value < 2**31


def _as_text(value: float) -> str:
    """A whole number has no exponent, at which PX4 would stop reading an integer."""
    return str(int(value)) if value == int(value) else repr(float(value))


def _listed(items: list[str]) -> str:
    more = len(items) - _NAMES_SHOWN
    return "; ".join(items[:_NAMES_SHOWN]) + (f"; and {more} more" if more > 0 else "")


def _read_params_file(path: Path) -> dict[str, float]:
    """QGroundControl's format: a line of vehicle, component, name, value and type for each, or a comment."""
    parameters: dict[str, float] = {}
    for number, line in enumerate(read_text(path, _MAX_FILE_BYTES).splitlines(), 1):
        if not (fields := line.partition("#")[0].split()):
            continue
        if len(fields) != 5 or not PARAMETER_NAME.fullmatch(name := fields[2]):
            raise InputError(
                f"{path}, line {number}: expected vehicle, component, name, value and type, "
                f"not {quoted(line)}"
            )
        try:
            value = float(fields[3])
        except ValueError:
            value = math.nan
        if not abs(value) < 1e38:  # the range of PX4's floats
            raise InputError(f"{path}, line {number}: {name} should be a number, not {quoted(fields[3])}")
        if parameters.setdefault(name, value) != value:
            raise InputError(f"{path}, line {number}: {name} was already given another value")
    if not 0 < len(parameters) <= MAX_PARAMETERS:
        raise InputError(f"{path}: should have 1 to {MAX_PARAMETERS} parameters, not {len(parameters)}")
    return parameters

"""The files that go with a vehicle's config: its service, its PX4 parameters and its checklist."""

import math
import re
from importlib.metadata import version

from sttr_sitl.autonomy.pursuit.settings import SafetySettings
from sttr_sitl.onboard.preflight import HOLD_ACTION, LONGEST_LOSS_S
from sttr_sitl.onboard.settings import CompanionSettings

_TELEM2 = 102
"""The value of MAV_1_CONFIG for that port."""
_ONBOARD_MODE = 2
"""The value of MAV_1_MODE for a companion computer."""
_MAVLINK_INT32 = 6
_MAVLINK_REAL32 = 9
_SERVICE = """\
# A systemd user service, which runs the onboard program from boot. That never arms the vehicle by itself.
[Unit]
Description=sttr-sitl onboard program of {name}
StartLimitIntervalSec=0

[Service]
WorkingDirectory=%h/{name}
ExecStart=%h/sttr-sitl/bin/sttr-sitl onboard {name}.yaml
Restart=on-failure
RestartSec=5

[Install]
WantedBy=default.target
"""
_CHECKLIST = """\
# Checklist for {name}

This software has flown only in simulation, and is not certified. Keep a pilot at each vehicle's controls.
{departures}
## Once, with the propellers off

- [ ] Install sttr-sitl {version} on the companion computer, in the virtual environment `~/sttr-sitl`.
- [ ] Copy this folder to `~/{name}` with `scp -rp`, which keeps `team.key` readable by its owner alone.
- [ ] Load `px4.params` with QGroundControl (Parameters, Tools, Load from file), and restart PX4.
      Then load it again, since some parameters appear only after a restart. A PX4 has only one of
      `MAN_OVERRIDE_SPD` and `COM_RC_OVERRIDE`, so the other is reported as missing.
- [ ] Set PX4's own geofence just outside this one, and its failsafes for the battery and the remote control.
- [ ] Outdoors, with the teammates running, `sttr-sitl bench {name}.yaml` finds no problem.
- [ ] Start the program from boot: `systemctl --user enable --now ~/{name}/sttr-sitl.service`,
      and `loginctl enable-linger`.

## Before each flight

- [ ] The origin is at {latitude:.6f}, {longitude:.6f}, and {altitude_m:g} m above sea level.
- [ ] The fence {fence}.
      Its ceiling is {ceiling_m:g} m up, and nobody is under it.
- [ ] All that stands inside it is in `safety.keep_out`, which has {volumes} volumes.
      The vehicle sees no obstacle by itself.
- [ ] The vehicle stands {pad}, at least {pad_spacing_m} m from each teammate.
- [ ] The target hovers near {cue}.
- [ ] The pilot knows the mode switch and the kill switch, and the safety button has been pressed.
- [ ] `sttr-sitl ground` shows {name} as `ready`, with a charged battery, a GPS fix,
      {teammates} teammates and no differences.
- [ ] Everyone knows what it does {lost_after_s:g} s after it last hears the operator: {when_lost}.
- [ ] Everyone stands clear before the order `start`, which arms it.

## After it

- [ ] Stop the program, and copy its folder from `~/{name}/runs`, for `sttr-sitl score`.
- [ ] Start the program again before the next flight. It flies once each time that it is started.
"""
_PAD_SPARE_M = 2.0
"""How much further apart than the separation the pads should be, for the GPS's error."""


def service(settings: CompanionSettings) -> str:
    return _SERVICE.format(name=settings.name)


def px4_parameters(settings: CompanionSettings) -> str:
    """Return the parameters that the program needs, in QGroundControl's format."""
    system_id = settings.autopilot.system_id
    assert system_id is not None
    parameters: dict[str, float] = {
        "MAV_SYS_ID": system_id,
        "COM_OBL_RC_ACT": HOLD_ACTION,
        "COM_OF_LOSS_T": LONGEST_LOSS_S,
        "MAN_OVERRIDE_SPD": 1.0,
        "COM_RC_OVERRIDE": 3,
    }
    if uart := re.fullmatch(r"serial\w*://(?!/dev/ttyACM).*:([0-9]{4,7})", settings.autopilot.address):
        parameters |= {"MAV_1_CONFIG": _TELEM2, "MAV_1_MODE": _ONBOARD_MODE, "SER_TEL2_BAUD": int(uart[1])}
    lines = [f"# The PX4 parameters of {settings.name}", "# Vehicle-Id Component-Id Name Value Type"]
    for name, value in parameters.items():
        kind = _MAVLINK_INT32 if isinstance(value, int) else _MAVLINK_REAL32
        lines.append(f"{system_id}\t1\t{name}\t{value}\t{kind}")
    return "\n".join(lines) + "\n"


def _fence(safety: SafetySettings) -> str:
    if safety.fence_corners_m is None:
        return f"reaches {safety.fence_m:g} m east, west, north and south of it"
    corners = ", ".join(f"({east:g}, {north:g})" for east, north in safety.fence_corners_m)
    return f"has its corners so many metres east and north of it: {corners}"


def checklist(settings: CompanionSettings, pad_m: tuple[float, float] | None, departures: list[str]) -> str:
    """Return the checklist in Markdown. `pad_m` is east and north of its pad, if the scenario has one."""
    assert settings.operator is not None
    latitude, longitude, altitude_m = settings.origin
    east, north, up = settings.cue_m
    pad = "inside it" if pad_m is None else f"{pad_m[0]:g} m east and {pad_m[1]:g} m north of the origin"
    return _CHECKLIST.format(
        name=settings.name,
        version=version("sttr-sitl"),
        departures="".join(f"\n{each}\n" for each in departures),
        latitude=latitude,
        longitude=longitude,
        altitude_m=altitude_m,
        fence=_fence(settings.safety),
        ceiling_m=settings.safety.ceiling_m,
        volumes=len(settings.safety.keep_out),
        pad=pad,
        pad_spacing_m=math.ceil(settings.safety.separation_m + _PAD_SPARE_M),
        cue=f"{east:zg} m east, {north:zg} m north and {up:g} m up",
        teammates=len(settings.radio.peers),
        lost_after_s=settings.operator.lost_after_s,
        when_lost=settings.operator.when_lost,
    )

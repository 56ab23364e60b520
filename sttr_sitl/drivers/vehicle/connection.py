"""A companion computer's MAVLink connection to one PX4, which may share its link with other vehicles.

Messages go out one at a time, through MAVSDK's direct plug-in. Its Offboard and Action plug-ins are not used,
because they repeat a setpoint or a command by themselves, even while this program hangs.
"""

import contextlib
import ctypes
import json
import time
from collections.abc import Callable
from typing import Any

import mavsdk
from mavsdk.autopilot import Autopilot
from mavsdk.plugins.events.events import Events, EventsError
from mavsdk.plugins.mavlink_direct.mavlink_direct import MavlinkDirect, MavlinkDirectError, MavlinkMessage
from mavsdk.plugins.param.param import Param, ParamError
from pymavlink.dialects.v20 import common as mav

from sttr_sitl.core.errors import AutopilotError, InputError
from sttr_sitl.drivers.vehicle.client import open_mavsdk

Fields = dict[str, Any]
"""A MAVLink message's fields by name. None stands for NaN."""

_COMPONENT_ID = 195
"""MAVSDK's id for a companion computer. As a ground station, it would hide the loss of the real one."""
_NO_VEHICLE_ID = 254
"""The system id that it has until it knows its vehicle's. Vehicles are not given this one."""
_LISTENING_S = 2.5
"""How long it listens for other vehicles after it hears the first. Each sends a heartbeat every second."""
_REPORT_LIMIT_S = 5.0
"""How long MAVSDK may take to fetch the texts of PX4's arming checks."""
_POLL_S = 0.1
"""How often it looks whether those have come."""


class Px4Connection:
    """Talks to the autopilot with `system_id`, or with no id given, to the only autopilot on the link."""

    def __init__(self, url: str, system_id: int | None) -> None:
        self.url = url
        self.system_id = system_id
        self._id_was_given = system_id is not None
        self._first_heard_at: float | None = None
        try:
            self._sdk = open_mavsdk(url, system_id or _NO_VEHICLE_ID, _COMPONENT_ID)
        except ConnectionError as error:
            raise AutopilotError(str(error)) from error

    def heard(self) -> list[int]:
        """Return the system ids of all the autopilots that have been heard."""
        return sorted(self._autopilots())

    def find_vehicle(self) -> bool:
        """Return whether its vehicle is known by now. The methods below need that.

        Raises InputError if there is no telling which vehicle is its own, or if that is not a PX4.
        """
        self.check_alone()
        autopilots = self._autopilots()
        if self.system_id is None and autopilots:
            self._first_heard_at = self._first_heard_at or time.monotonic()
            if time.monotonic() - self._first_heard_at >= _LISTENING_S:
                self._take_system_id(min(autopilots))
        system = autopilots.get(self.system_id or 0)
        if system is None or not system.is_connected():
            return False
        if (kind := system.autopilot_type()) != Autopilot.PX4:
            runs = "runs ArduPilot" if kind == Autopilot.ARDUPILOT else "is not a PX4"
            raise InputError(f"{self.url}: system {self.system_id} {runs}, and this program flies only PX4")
        self._system = system
        self._direct = MavlinkDirect(system)
        self._param = Param(system)
        return True

    def check_alone(self) -> None:
        """Raise InputError if no system id was given, and more than one autopilot has been heard."""
        if not self._id_was_given and len(heard := self.heard()) > 1:
            raise InputError(
                f"{self.url} carries the autopilots of systems {', '.join(map(str, heard))}. "
                "Set autopilot.system_id to this vehicle's MAV_SYS_ID"
            )

    def subscribe(self, message_name: str, handle: Callable[[Fields], None]) -> None:
        """Have MAVSDK's thread call `handle` with each such message from its own autopilot."""

        def on_message(message: MavlinkMessage, _: object) -> None:
            if (message.system_id, message.component_id) == (self.system_id, mav.MAV_COMP_ID_AUTOPILOT1):
                handle(json.loads(message.fields_json))

        self._direct.subscribe_message(message_name, on_message)

    def is_for_us(self, fields: Fields) -> bool:
        """Return whether a message is addressed to this program, or to everyone."""
        to_system = fields.get("target_system", 0) in (0, self.system_id)
        return to_system and fields.get("target_component", 0) in (0, _COMPONENT_ID)

    def send(self, message_name: str, fields: Fields) -> None:
        """Send a message to its own autopilot, once, without waiting."""
        target = {"target_system": self.system_id, "target_component": mav.MAV_COMP_ID_AUTOPILOT1}
        message = MavlinkMessage(
            message_name=message_name,
            target_system_id=self.system_id,
            target_component_id=mav.MAV_COMP_ID_AUTOPILOT1,
            fields_json=json.dumps(fields | target),
        )
        with contextlib.suppress(MavlinkDirectError):  # a link that is down is a lost message
            self._direct.send_message(message)

    def command(self, command: int, *parameters: float | None) -> None:
        """Send a command once. A parameter that is left out is zero, and None is sent as NaN."""
        numbered = {f"param{number}": value for number, value in enumerate(parameters, start=1)}
        self.send("COMMAND_LONG", {"command": command} | numbered)

    def integer_parameter(self, name: str) -> int | None:
        """Return a parameter's value, or None if PX4 does not answer or has no such parameter."""
        with contextlib.suppress(ParamError):
            return int(self._param.get_param_int(name))
        return None

    def real_parameter(self, name: str) -> float | None:
        """Return a parameter's value, or None if PX4 does not answer or has no such parameter."""
        with contextlib.suppress(ParamError):
            return float(self._param.get_param_float(name))
        return None

    def arming_problems(self) -> list[str]:
        """Return the arming checks that fail, in PX4's words. This may take some seconds."""
        events = Events(self._system)
        deadline = time.monotonic() + _REPORT_LIMIT_S
        while time.monotonic() < deadline:
            with contextlib.suppress(EventsError):
                report = events.get_health_and_arming_checks_report()
                if problems := report.current_mode_intention.problems or report.all_problems:
                    return [problem.message for problem in problems]
            time.sleep(_POLL_S)
        return []

    def close(self) -> None:
        self._sdk.destroy()

    def _autopilots(self) -> dict[int, Any]:
        return {each.get_system_id(): each for each in self._sdk.get_systems() if each.has_autopilot()}

    def _take_system_id(self, system_id: int) -> None:
        """Speak under the vehicle's id from now on, since PX4 ignores any other companion's heartbeat."""
        self.system_id = system_id
        configuration = mavsdk.Configuration.create_manual(system_id, _COMPONENT_ID, True)
        # Only MAVSDK's C interface offers this. A new connection would not do: PX4 keeps to the first port.
        set_configuration = self._sdk._lib.mavsdk_set_configuration
        set_configuration.argtypes = [ctypes.c_void_p, ctypes.c_void_p]
        set_configuration(self._sdk._handle, configuration._handle)

"""Feeds an `Observer` from a camera, an autopilot and a radio that do not wait for it."""

import math
import time
from dataclasses import replace

from sttr_sitl.autonomy.observer import Observer
from sttr_sitl.core.stamped import Sensors
from sttr_sitl.drivers.camera.feed import Capture, Feed
from sttr_sitl.drivers.clock import Clock
from sttr_sitl.drivers.radio.udp import UdpRadio
from sttr_sitl.drivers.vehicle.companion import CompanionLink, VehicleState
from sttr_sitl.onboard.authority import Authority
from sttr_sitl.onboard.log import Health, Period
from sttr_sitl.onboard.settings import CompanionSettings

_POLL_S = 0.001
"""The resolution of the wait for the radio."""


class Program:
    """Call `step` over and over."""

    def __init__(
        self,
        settings: CompanionSettings,
        observer: Observer,
        clock: Clock,
        camera: Feed,
        autopilot: CompanionLink,
        radio: UdpRadio,
    ) -> None:
        self.authority = Authority(autopilot, settings.autopilot.take_off)
        self.land_ordered = False
        self._settings = settings
        self._observer = observer
        self._period_s = 1 / settings.camera.rate_hz
        self._clock = clock
        self._camera = camera
        self._autopilot = autopilot
        self._radio = radio
        self._t = self._frame_came_t = -math.inf
        self._taken = 0
        self._arrivals_before = camera.arrivals
        self._climbing = False

    def step(self) -> Period | None:
        """Handle the newest frame, or a period without one. None if nothing is due, or the link is lost."""
        capture = self._camera.take(self._period_s)
        arrivals = self._camera.arrivals
        now = self._clock.now()
        state = self._autopilot.state()
        self._frame_came_t = now if capture else self._frame_came_t
        silent = now - self._frame_came_t > self._settings.safety.watchdog_s
        self.authority.update(now, state, ready=state.linked and not silent)
        self.land_ordered &= self.authority.control != "waiting"
        if not state.linked:
            self.authority.stop()
            return None
        if capture.frame.t <= self._t if capture else not silent or now - self._t < self._period_s:
            return None
        self._t = t = capture.frame.t if capture else now
        sensors = self._sensors(
            t, capture, state, "its camera is silent" if silent else self.authority.reason
        )
        self._radio.send(self._observer.sense(sensors))
        overrun_s = self._listen()
        # A message from a later frame than this one belongs to a later period.
        heard = {name: tuple(each) for name, each in self._radio.receive(t + self._period_s / 2).items()}
        output = self._observer.act(heard)
        self.authority.command(self._clock.now(), output.setpoint)
        self._climbing = output.state == "takeoff"
        return Period(sensors, heard, output, self._health(capture, arrivals, overrun_s))

    def _sensors(self, t: float, capture: Capture | None, state: VehicleState, hold: str | None) -> Sensors:
        mount = self._settings.camera
        odometry = self._autopilot.odometry_near(t)
        gyro = self._autopilot.gyro()
        coming_down = state.landing or state.on_ground or not state.has_position
        looking = not (self._climbing or state.on_ground)
        return Sensors(
            t,
            odometry,
            # Perception takes this offset off the gyro's times, and the frame's time already allows for it.
            replace(gyro, times=gyro.times + mount.clock_offset_s),
            mount.body_from_camera(odometry.world_from_body),
            capture.frame if capture and looking else None,
            land=self.land_ordered or (self.authority.control == "released" and coming_down),
            camera_on=looking,
            on_ground=state.on_ground,
            hold=hold,
        )

    def _listen(self) -> float:
        """Wait for the teammates' messages. Returns the wall time that a slow simulator added to that."""
        wait_s = self._settings.radio.wait_s
        clock = self._clock
        began = time.monotonic()
        end_t = clock.now() + wait_s
        while (left_s := end_t - clock.now()) > 0 and self._autopilot.state().linked:
            time.sleep(max(left_s, _POLL_S))
        return time.monotonic() - began - wait_s

    def _health(self, capture: Capture | None, arrivals: int, overrun_s: float) -> Health:
        self._taken += capture is not None
        frames = max(arrivals - self._arrivals_before, self._taken)
        return Health(
            self.authority.control,
            time.monotonic() - capture.arrived - overrun_s if capture else None,
            self._clock.now() - capture.frame.t if capture else None,
            frames,
            frames - self._taken,
            self._camera.offset_s,
            self._radio.offsets_s(),
            self._radio.rejects(),
            self._clock.rate,
        )

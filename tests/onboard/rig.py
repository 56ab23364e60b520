"""The onboard program's control loop in a thread, on a real MAVSDK link, with a toy observer and camera."""

import threading
import time
from unittest.mock import Mock

import numpy as np

from sttr_sitl.autonomy.observer import Output
from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.core.stamped import Frame, Setpoint
from sttr_sitl.drivers.camera.feed import Capture
from sttr_sitl.onboard.program import Orders, Program
from tests.onboard.kit import until


class Rig:
    """Its observer wants to fly at `velocity` unless it is told to hold or to land."""

    arrivals = 0
    offset_s = 0.0
    camera_works = True
    camera_delay_s = 0.0

    def __init__(self, stack, settings, link, velocity=(0.0, 5.0, 0.0), operator=None):
        self.link = link
        self.velocity = velocity
        self.orders = Orders()
        self.periods = []
        self.obeyed = []
        self.error = None
        self.running = threading.Event()
        """The observer hangs while this is clear."""
        self.running.set()
        self._closed = False
        radio = Mock(**{f"{name}.return_value": {} for name in ("receive", "offsets_s", "rejects")})
        self._program = Program(
            settings, self, camera=self, link=link, radio=radio, orders=self.orders, operator=operator
        )
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        stack.callback(self.close)

    def take(self, _):
        time.sleep(0.02)
        frame = Frame(self.link.telemetry.clock.now() - self.camera_delay_s, None, b"")
        return Capture(frame, time.monotonic()) if self.camera_works else None

    def obey(self, order):
        self.obeyed.append(order.kind)

    def sense(self, sensors):
        self._sensors = sensors
        return {}

    def act(self, _):
        self.running.wait()
        sensors = self._sensors
        velocity = np.zeros(3) if sensors.hold else np.array(self.velocity)
        setpoint = None if sensors.land else Setpoint(velocity, 0.0)
        return Output(MissionState.SEARCH, sensors.hold or "", setpoint)

    def next_period(self, wanted=lambda _: True):
        """Wait for a new period that is as wanted, and return it."""
        seen = len(self.periods)

        def found():
            assert self.error is None, self.error
            return next(filter(wanted, self.periods[seen:]), None)

        return until(found)

    def run_for(self, seconds):
        """Wait until the loop has run for that long on the autopilot's clock."""
        end_t = self.next_period().sensors.t + seconds
        return self.next_period(lambda period: period.sensors.t > end_t)

    def close(self):
        self._closed = True
        self.running.set()
        self._thread.join()

    def _run(self):
        try:
            while not self._closed:
                if period := self._program.step():
                    self.periods.append(period)
        except Exception as error:
            self.error = error

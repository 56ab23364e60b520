"""A team of pilots that fly point masses, with cameras that are only a range and a field of view."""

import math

import numpy as np

from sttr_sitl.autonomy.pursuit.controllers import place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.own_state import OwnState
from sttr_sitl.autonomy.pursuit.pilot import Pilot
from sttr_sitl.core.geometry.frames import azimuth, length, unit, wrap
from sttr_sitl.core.stamped import Estimate, Measurement, Odometry, Teammate
from sttr_sitl.runner.onboard_config import onboard_config
from sttr_sitl.scenario.load import load_scenario

PERIOD_S = 0.2
LAG_S = 0.7
"""A little more than PX4's velocity loop lags, and with no feed-forward."""
SIGHT_M = 30.0
HALF_FOV = math.radians(40)
STILL = np.zeros(3)


class Team:
    """Starts in formation round the cue. Two cameras that see the target give all a perfect estimate."""

    def __init__(self, cue, *overrides):
        scenario = load_scenario("figure-eight", ["perception.kind=synthetic", *overrides])
        config = onboard_config(scenario, cue=np.array(cue, float))
        self.t = 0.0
        self.volumes = config.settings.safety.keep_out
        self.pilots = {name: Pilot(name, config) for name in config.team}
        self.bodies = {}
        self.decisions = {}
        self.path = []
        """Every observer's position at each step."""
        self.seen_by = []
        """How many cameras saw the target at each step."""
        for index, name in enumerate(config.team):
            offset = place_offset(place_azimuth(index, len(config.team)), scenario.pursuit)
            self.bodies[name] = Teammate(0.0, config.cue + offset, STILL, heading=azimuth(-offset))

    @property
    def positions(self):
        return np.array([body.position for body in self.bodies.values()])

    @property
    def states(self):
        return [decision.status.state for decision in self.decisions.values()]

    def fly(self, duration_s, target=None, *, false_box=None, battery=lambda name, t: None):
        """`target` gives the position at a time, or is None while it is unseen. obs0 sees any `false_box`."""
        for _ in range(round(duration_s / PERIOD_S)):
            t = self.t = self.t + PERIOD_S
            position = None if target is None else np.array(target(t), float)
            offsets = {
                name: position - body.position
                for name, body in self.bodies.items()
                if self._sees(body, position)
            }
            self.seen_by.append(len(offsets))
            estimate = None
            if len(offsets) >= 2:
                estimate = Estimate(t, position, (position - target(t - PERIOD_S)) / PERIOD_S)
            if false_box is not None:
                offsets["obs0"] = np.array(false_box, float)
            bearings = {
                name: Measurement(t, name, self.bodies[name].position, STILL, unit(offset))
                for name, offset in offsets.items()
            }
            for name in self.pilots:
                self._step(name, estimate, bearings, offsets, battery(name, t))
            self.path.append(self.positions)

    def _sees(self, body, position):
        if position is None or length(position - body.position) > SIGHT_M:
            return False
        sight = np.linspace(body.position, position, 60)
        is_hidden = any(volume.distances(sight).min() < 0 for volume in self.volumes)
        return not is_hidden and abs(wrap(azimuth(position - body.position) - body.heading)) < HALF_FOV

    def _step(self, name, estimate, bearings, offsets, battery):
        body = self.bodies[name]
        own = OwnState(
            odometry=Odometry(self.t, body.position, body.velocity, np.eye(3)),
            correction=STILL,
            azimuth_error=0.0,
            measurement=bearings.get(name),
            range_m=length(offsets[name]) if name in offsets else math.inf,
            teammates_seen=(),
            land=False,
            camera_on=True,
            hold="it starts in the air" if not self.path else None,
            battery=battery,
        )
        decision = self.decisions[name] = self.pilots[name].fly(
            self.t,
            own,
            estimate=estimate,
            teammates={other: each for other, each in self.bodies.items() if other != name},
            teammate_bearings=[each for other, each in bearings.items() if other != name],
            teammate_ranges_m={other: length(offset) for other, offset in offsets.items()},
        )
        setpoint = decision.setpoint
        velocity = (
            STILL
            if setpoint is None
            else body.velocity + (setpoint.velocity - body.velocity) * PERIOD_S / LAG_S
        )
        self.bodies[name] = Teammate(
            self.t,
            body.position + velocity * PERIOD_S,
            velocity,
            heading=body.heading if setpoint is None else setpoint.yaw,
            leaving=decision.status.state in ("return", "land"),
        )

    def least_clearance_m(self):
        return min(volume.distances(np.array(self.path)).min() for volume in self.volumes)

    def least_separation_m(self):
        path = np.array(self.path)
        return np.linalg.norm(path - np.roll(path, 1, axis=1), axis=2).min()

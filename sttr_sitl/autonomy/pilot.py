"""The flying half of an observer: from its estimate and its teammates to a state and a safe setpoint."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.perception.teammates import SMALLEST_PX
from sttr_sitl.autonomy.priors import Knowledge
from sttr_sitl.autonomy.pursuit.guidance import Guidance
from sttr_sitl.autonomy.pursuit.obstacles import Obstacle, obstacles_from, way_to_land
from sttr_sitl.autonomy.pursuit.quorum import has_quorum
from sttr_sitl.autonomy.pursuit.safety import SafetyFilter
from sttr_sitl.autonomy.pursuit.supervisor import Status, Supervisor
from sttr_sitl.autonomy.pursuit.teammate_aim import TeammateAim
from sttr_sitl.autonomy.pursuit.yaw import YawPlanner
from sttr_sitl.core.geometry.frames import angle_between, azimuth, heading, length
from sttr_sitl.core.stamped import Array, Measurement, Odometry, Setpoint

_STANDING_M = 0.3
"""No airframe's centre is higher than this above the ground that it stands on."""


@dataclass(frozen=True)
class OwnState:
    """What an observer makes of its own sensors in one period, with its corrections applied."""

    odometry: Odometry
    correction: Array
    """What was added to the reported position."""
    azimuth_error: float
    """The camera's reported azimuth less its true one, in rad."""
    land: bool
    camera_on: bool
    measurement: Measurement | None
    range_m: float
    """The target's, as the size of its box suggests."""
    teammates_seen: Collection[int]
    hold: str | None = None
    on_ground: bool | None = None


class Pilot:
    """Joins the supervisor, the guidance, the yaw planner and the safety filter."""

    def __init__(self, name: str, config: OnboardConfig) -> None:
        self._name, self._config, camera = name, config, config.camera
        self._supervisor = Supervisor()
        self._guidance = Guidance(
            name,
            config.team,
            config.cue,
            config.settings.pursuit,
            config.settings.data_sheet.height_sigma_m,
            config.settings.data_sheet.position_memory_s,
        )
        self._yaw = YawPlanner(config.cue, config.latency_s)
        edges = camera.rays(np.array([[0.0, camera.cy], [camera.width - 1.0, camera.cy]]))
        self._aim = TeammateAim(angle_between(*edges)) if config.settings.calibrates else None
        self.safety = SafetyFilter(config.settings.safety, config.settings.data_sheet.position_sigma_m)
        self._camera_off_t = -math.inf
        self._take_off: Array | None = None
        """The first reported position, or on the ground under the last one at which it was told to hold."""
        self._held_yaw: float | None = None

    def fly(
        self, t: float, own: OwnState, known: Knowledge, heard: Iterable[Measurement]
    ) -> tuple[Status, Setpoint | None]:
        """The setpoint is None once the autopilot is to land. `heard` are the teammates' bearings."""
        config, odometry, estimate, teammates = self._config, own.odometry, known.estimate, known.teammates
        if self._take_off is None:
            in_the_air = bool(own.hold) and not own.on_ground
            self._take_off = (odometry.position - own.correction) * (1, 1, not in_the_air)
        pad = self._take_off + own.correction
        at_height = self._guidance.at_height(odometry, config.settings.safety.ceiling_m)
        quorum = not config.settings.safety.quorum or has_quorum(self._name, config.team, teammates, t)
        status = self._supervisor.update(t, at_height, estimate, own.land, quorum)
        if not own.camera_on or own.hold:
            self._camera_off_t = t
        # A search begins with the first frame, which a teammate's slow climb can put off.
        plan = (
            replace(status, since=max(status.since, self._camera_off_t))
            if status.state == "search"
            else status
        )
        plan = replace(plan, state="takeoff") if plan.state == "search" and not own.camera_on else plan
        obstacles = obstacles_from(teammates.values(), t, config.failsafe) + self._target_obstacle(own, known)
        if own.hold and status.state != "land":
            return Status("hold", own.hold, t), self._hold(t, own, obstacles)
        self._held_yaw = None
        wanted: Array | None
        if status.state == "land":
            wanted = way_to_land(odometry, obstacles, config.settings.safety.separation_m, t - status.since)
        else:
            wanted = self._guidance.velocity(t, plan, odometry, estimate, teammates, pad)
        yaw = self._yaw.yaw(t, plan.state, odometry, estimate, own.measurement, heard)
        if self._aim is not None and plan.state != "takeoff":
            yaw += self._aim.offset(t, yaw, self._azimuths(odometry, known), own.teammates_seen)
        if wanted is None:
            return status, None
        ground_m = max(pad[2] - _STANDING_M, 0.0)
        return status, self.safety.apply(
            t, odometry.position, wanted, yaw + own.azimuth_error, obstacles, ground_m
        )

    def _hold(self, t: float, own: OwnState, obstacles: list[Obstacle]) -> Setpoint:
        """Stay put, and only give way to others. A search that follows begins from here."""
        assert self._take_off is not None
        position = own.odometry.position
        if self._held_yaw is None:
            self._held_yaw = heading(own.odometry.world_from_body) + own.azimuth_error
        self._take_off = np.append((position - own.correction)[:2], self._take_off[2])
        ground_m = max(self._take_off[2] + own.correction[2] - _STANDING_M, 0.0)
        return self.safety.apply(t, position, np.zeros(3), self._held_yaw, obstacles, ground_m)

    def _azimuths(self, odometry: Odometry, known: Knowledge) -> dict[int, float]:
        """Of the flying teammates that are near enough to be detected."""
        config = self._config
        reach_m = config.camera.fx * config.teammate_width_m / SMALLEST_PX
        offsets = {
            name: mate.position - odometry.position
            for name, mate in known.teammates.items()
            if not mate.landed
        }
        return {
            config.team.index(name): azimuth(each) for name, each in offsets.items() if length(each) < reach_m
        }

    def _target_obstacle(self, own: OwnState, known: Knowledge) -> list[Obstacle]:
        """The estimate, or with one view alone, the point on the bearing that the box's size suggests."""
        if known.estimate is not None and known.estimate.trusted:
            return [Obstacle(known.estimate.position, known.estimate.velocity)]
        if (seen := own.measurement) is None or not math.isfinite(own.range_m):
            return []
        return [Obstacle(seen.position + seen.bearing * own.range_m, np.zeros(3))]

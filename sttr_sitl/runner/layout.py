"""What a flight's world is made of, and where its vehicles stand."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.config import OnboardConfig
from sttr_sitl.autonomy.pursuit.controllers import place_azimuth, place_offset
from sttr_sitl.autonomy.pursuit.obstacles import MARGIN_SIGMAS
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.frames import azimuth
from sttr_sitl.core.stamped import Array
from sttr_sitl.drivers.vehicle.link import HOME
from sttr_sitl.runner.onboard_config import start_of
from sttr_sitl.scenario.faults import FaultKind
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.optics import rendered_camera
from sttr_sitl.sim.others import others_in_the_air
from sttr_sitl.sim.scene.airframe import Airframe, is_measured, load_airframe
from sttr_sitl.sim.scene.scenery import Scenery, load_description
from sttr_sitl.sim.scene.surroundings import drawn_scenery, solid_scenery
from sttr_sitl.sim.truth import TARGET
from sttr_sitl.sim.world import Layout, Pad

if TYPE_CHECKING:
    from sttr_sitl.sim.gazebo.user.files import UserFiles
    from sttr_sitl.sim.gazebo.user.model import UserModel

_CLIMB_WOBBLE_M = 0.5
"""The least room round a pad on top of the separation, since no climb is quite straight."""
_OBSTACLE_ROOM_M = 1.5
"""The room between an obstacle and a pad that was not given, on top of the GPS error: half an airframe, and
a metre of wander in the climb."""
_PAD_STEP_M = 0.25
"""The step in distance of the search for a place to which a pad can move."""
_PAD_DIRECTIONS = np.array([[math.cos(angle), math.sin(angle)] for angle in np.arange(72) * math.tau / 72])
"""The unit vectors (72, 2) along which it searches, 5° apart."""


def make_layout(
    scenario: Scenario, config: OnboardConfig, logs: Path, files: "UserFiles | None" = None
) -> Layout:
    """Return the layout of a scenario's world, with the user's `files` if it names any.

    Raises InputError if the observers cannot take off safely inside the fence.
    """
    world = files.world if files else None
    pads = [
        _target_pad(scenario, files.target if files else None),
        *_observer_pads(scenario, config, files.observer if files else None),
    ]
    load_description(scenario.world.scenery)  # refuses an unknown name, even if nothing is drawn
    renders = scenario.perception.kind == "vision"
    return Layout(
        tuple(pads),
        scenario.camera,
        rendered_camera(scenario, config.camera),
        drawn_scenery(scenario, [pad.position for pad in pads]) if renders and world is None else None,
        scenario.seed,
        logs,
        origin=scenario.world.origin or HOME,
        px4=scenario.px4,
        world=world,
        renders=renders,
        motor_fails=any(fault.kind == FaultKind.MOTOR_FAILURE for fault in scenario.faults),
        others=others_in_the_air(scenario),
    )


def shipped_scenery(scenario: Scenario, pads: Sequence[Pad]) -> Scenery:
    """Return the scenario's obstacles in its scenery, whose own trees and buildings spare the pads."""
    return solid_scenery(scenario.world, [pad.position for pad in pads])


def _target_pad(scenario: Scenario, model: "UserModel | None") -> Pad:
    """Return the target's pad, which lies under the start of its path."""
    airframe = _airframe(scenario.target.airframe, model, "target")
    position = np.append(start_of(scenario)[:2], airframe.leg_m)
    return Pad(TARGET, airframe, position, yaw=0.0, observes=False, model=model)


def _observer_pads(scenario: Scenario, config: OnboardConfig, model: "UserModel | None") -> list[Pad]:
    """Return the observers' pads, each facing the cue."""
    airframe = _airframe(scenario.observers.airframe, model, "observers")
    pads = []
    for name, offset in zip(config.team, pad_offsets(scenario, config.cue), strict=True):
        position = np.append(config.cue[:2] + offset, airframe.leg_m)
        pads.append(
            Pad(
                name,
                airframe,
                position,
                yaw=azimuth(-offset),
                observes=True,
                model=model,
                endurance_s=scenario.observers.endurance_s,
            )
        )
    return pads


def pad_offsets(scenario: Scenario, cue: Array) -> list[Array]:
    """Return how far east and north (2,) of the cue each observer's pad lies, in m and in the team's order.

    The pads of `observers.pads_m` stay where they are. Without that key, a pad lies under the observer's
    place in the formation. If that is too near to the target's climb, another pad, an obstacle or the fence,
    the pad moves to the nearest ground that has room. Raises InputError if there is none, if a given pad or
    the target's has no room, if a place is outside the fence, or if the GPS error leaves no room to fly.
    """
    field = _TakeOffField(scenario, cue)
    field.check_target_pad()
    if scenario.observers.pads_m is not None:
        pads = np.array(scenario.observers.pads_m)
        field.check_given(pads)
        return list(pads - cue[:2])
    names = scenario.observers.names
    places = [place_offset(place_azimuth(index, len(names)), scenario.pursuit) for index in range(len(names))]
    wanted = {name: place[:2] for name, place in zip(names, places, strict=True)}
    placed: dict[str, Array] = {}
    for name, offset in wanted.items():
        field.check_inside_fence(name, offset)
        if field.has_room(offset, list(placed.values())):
            placed[name] = offset
    for name, offset in wanted.items():
        if name not in placed:
            placed[name] = field.nearest_with_room(name, offset, list(placed.values()))
    return [placed[name] for name in names]


class _TakeOffField:
    """The ground from which observers can climb safely. Points on it are east and north of the cue, in m."""

    def __init__(self, scenario: Scenario, cue: Array) -> None:
        safety = scenario.safety
        self._airspace = scenario.airspace()
        self._airspace.check()
        self._fence_key = "safety.fence_m" if safety.fence_corners_m is None else "safety.fence_corners_m"
        self._fence_name = f"fence of {safety.fence_m:g} m" if safety.fence_corners_m is None else "fence"
        self._safety = safety
        self._obstacles = {
            f"world.obstacles.{index} (a {each.kind})": each.volume
            for index, each in enumerate(scenario.world.obstacles)
        }
        keep_out = {f"safety.keep_out.{index}": each for index, each in enumerate(safety.keep_out)}
        self._volumes = self._obstacles | keep_out
        """What no pad may lie in or under, by its key."""
        self._cue = cue[:2]
        self._target_pad = start_of(scenario)[:2]
        # The target climbs to where its GPS puts the start of its path, and nobody sees it until it is there.
        drift_m = MARGIN_SIGMAS * scenario.sensors.sizes.position_sigma_m
        self._from_target_m = safety.separation_m + max(drift_m, _CLIMB_WOBBLE_M)
        self._from_teammate_m = safety.separation_m + _CLIMB_WOBBLE_M
        self._from_obstacle_m = _OBSTACLE_ROOM_M + drift_m

    def check_target_pad(self) -> None:
        """Raise InputError if the target would take off inside an obstacle."""
        for key, volume in self._obstacles.items():
            if volume.level_clearance(self._target_pad)[1] <= 0:
                east, north = self._target_pad.tolist()
                raise InputError(
                    f"{key}: the target would take off inside it, since its path starts over "
                    f"({east:z.1f}, {north:z.1f}). Move the obstacle, or start the path elsewhere"
                )

    def check_inside_fence(self, name: str, offset: Array) -> None:
        """Raise InputError if an observer's place in the formation lies outside the fence."""
        east, north = (self._cue + offset).tolist()
        if not self._airspace.fence.contains(self._cue + offset):
            raise InputError(
                f"{self._fence_key}: {name} would take off {east:z.1f} m east and {north:z.1f} m north of "
                f"the origin, which is outside the {self._fence_name}. Widen the fence, or "
                "lower pursuit.standoff_m or target.cue_error_m, or start the target nearer the origin"
            )

    def check_given(self, pads: Array) -> None:
        """Raise InputError for the first of the `pads` (n, 2), in m from the origin, that has no room."""
        for index, pad in enumerate(pads):
            for fault in self._faults_of(pad, pads[:index]):
                raise InputError(f"observers.pads_m.{index}: the pad at ({pad[0]:g}, {pad[1]:g}) {fault}")

    def _faults_of(self, pad: Array, earlier_pads: Array) -> Iterator[str]:
        """Yield each reason not to take off from `pad` (2,), in m from the origin."""
        airspace = self._airspace
        if airspace.fence_room_m(pad) < 0:
            where = "too near to" if airspace.fence.contains(pad) else "outside"
            yield (
                f"is {where} the {self._fence_name}. It must lie {airspace.fence_margin_m:.3g} m inside, "
                f"for braking and the GPS error. Move it, or widen {self._fence_key}"
            )
        for key, volume in self._volumes.items():
            if (beside_m := volume.level_clearance(pad)[1]) <= _CLIMB_WOBBLE_M:
                where = "inside or under" if beside_m <= 0 else f"only {beside_m:.2g} m from"
                yield f"is {where} {key}. A climb needs over {_CLIMB_WOBBLE_M:g} m of room. Move it"
        neighbours = [
            ("the target's pad, under the start of its path", self._target_pad, self._from_target_m)
        ]
        neighbours += [(f"obs{i}'s pad", each, self._from_teammate_m) for i, each in enumerate(earlier_pads)]
        for neighbour, place, least_m in neighbours:
            if (apart_m := math.dist(pad, place)) < least_m:
                yield (
                    f"is {apart_m:.3g} m from {neighbour}, and must be {least_m:.3g} m or more from it. "
                    "Move it, or lower safety.separation_m"
                )

    def has_room(self, offsets: Array, others: Sequence[Array]) -> NDArray[np.bool_]:
        """Return whether each point (..., 2) is clear of the fence, the target, obstacles and `others`."""
        points = self._cue + offsets
        clear = self._airspace.fence_room_m(points) >= 0
        clear &= np.linalg.norm(points - self._target_pad, axis=-1) >= self._from_target_m
        for other in others:
            clear &= np.linalg.norm(offsets - other, axis=-1) >= self._from_teammate_m
        on_the_ground = np.insert(points, 2, 0.0, axis=-1)
        for volume in self._obstacles.values():
            clear &= volume.distances(on_the_ground) >= self._from_obstacle_m
        return np.asarray(clear)

    def nearest_with_room(self, name: str, offset: Array, others: Sequence[Array]) -> Array:
        """Return the nearest point to `offset` that has room, and no keep-out volume on or over it."""
        fence_diagonal_m = math.hypot(*np.ptp(self._airspace.fence.corners, axis=0))
        for distance_m in np.arange(_PAD_STEP_M, fence_diagonal_m, _PAD_STEP_M):
            ring = offset + distance_m * _PAD_DIRECTIONS
            for point in ring[self.has_room(ring, others)]:
                if self._is_open_sky(point):
                    return np.asarray(point)
        margin_m = self._airspace.fence_margin_m
        obstacles = f", {self._from_obstacle_m:.3g} m from each obstacle" if self._obstacles else ""
        raise InputError(
            f"{self._fence_key}: a {self._fence_name} has no room for {name}'s pad. It must lie "
            f"{margin_m:.3g} m inside the fence{obstacles}, {self._from_target_m:.3g} m from "
            f"the target's pad and {self._from_teammate_m:.3g} m from the others. Widen the fence, or lower "
            "safety.separation_m"
        )

    def _is_open_sky(self, offset: Array) -> bool:
        point = self._cue + offset
        return all(volume.level_clearance(point)[1] > _CLIMB_WOBBLE_M for volume in self._volumes.values())


def _airframe(name: str | Airframe, model: "UserModel | None", section: str) -> Airframe:
    """Return the airframe that the scenario's `section` names, on the legs of the user's model if any."""
    frame = load_airframe(name, f"{section}.airframe")
    if model is not None:
        return frame.model_copy(update={"leg_m": model.leg_m})
    if is_measured(name):
        raise InputError(f"{section}.airframe: {name!r} is the size of a {section}.model, and there is none")
    return frame

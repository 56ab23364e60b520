"""The numbers of a run that metrics and plots are made from, one fixed-size row a step."""

import contextlib
import math
import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sttr_sitl.autonomy.observer import Output
from sttr_sitl.autonomy.pursuit.mission import MissionState, StateReason
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.stamped import TIME_TOLERANCE_S, Array, Estimate
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.scenario.faults import OnObservers
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.active_faults import combine
from sttr_sitl.sim.collision import Contact
from sttr_sitl.sim.truth import TARGET, TrueView

PHASES = tuple(Phase)
"""A row holds its phase as an index into these."""
Trace = NDArray[Any]
"""A structured array (steps,) with the fields of `_layout`. A float that a step did not have is NaN."""
_IN_MEMORY_BYTES = 1 << 20
"""A flight of the default length stays in memory."""
_KEPT_BOXES = 8
"""Of a frame without a measurement, the boxes of highest score that are kept: u, v and width in pixels."""
_REASON_BYTES = 64
"""The longest reason that an observer gives for its state fits in this."""
_OWN_REASONS = frozenset(StateReason)
"""An observer that holds for one of these chose to, as the effect of some other trouble."""
_SILENT_S = 1.0
"""A link on which nothing is sent for this long is down. A thin radio still sends several times a second."""
_NOWHERE = np.full(3, math.nan)


class TrueViews:
    """Release 0.2 recorded no views. Its cameras had no error but a fault in the mount that they reported."""

    def __init__(self, scenario: Scenario) -> None:
        self._offset_m = scenario.camera.offset_m
        self._faults = [fault for fault in scenario.faults if isinstance(fault, OnObservers)]
        self._pursuit_t0: float | None = None

    def of(self, step: Step) -> Mapping[str, TrueView]:
        """By observer. Give it every step, in order."""
        if step.navigation:
            return step.views
        if step.phase == Phase.PURSUIT and self._pursuit_t0 is None:
            self._pursuit_t0 = step.t
        pursuit_t = None if self._pursuit_t0 is None else round(step.t - self._pursuit_t0, 6)
        views = {}
        for name, sensors in step.sensors.items():
            bias = combine(
                each for each in self._faults if each.active(pursuit_t) and each.strikes(name)
            ).mount_bias
            mount = from_euler(0, 0, -bias) @ sensors.body_from_camera
            position, attitude = step.truth[name].camera_pose(self._offset_m, mount)
            points = {
                other: (each.position - position) @ attitude
                for other, each in step.truth.items()
                if other != name
            }
            views[name] = TrueView(attitude, points)
        return views


def _layout(observers: int, estimators: int) -> np.dtype[Any]:
    m = observers
    beliefs = (observers, estimators)
    fields: list[Any] = [("t", "f8", ()), ("wall_s", "f8", ()), ("phase", "u1", ())]
    # Truth.
    fields += [("target", "f8", (2, 3)), ("position", "f8", (m, 3)), ("world_from_body", "f8", (m, 3, 3))]
    fields += [("world_from_camera", "f8", (m, 3, 3)), ("in_picture", "f8", (m, 1 + m, 3))]
    fields += [("occluder", "S16", (m,)), ("occluder_at", "f8", (m, 2))]
    # Each observer's own pose: as reported, as corrected, and its estimate of the errors with their σ.
    fields += [("nav", "f8", (m, 3)), ("nav_axis", "f8", (m, 3)), ("own", "f8", (m, 3))]
    fields += [("pose_error", "f8", (m, 2, 6))]
    # Perception.
    fields += [("measured", "?", (m,)), ("pixel", "f8", (m, 2)), ("box_px", "f8", (m,))]
    fields += [("bearing", "f8", (m, 3)), ("rate", "f8", (m, 3)), ("rate_age_s", "f8", (m,))]
    fields += [("boxes", "f4", (m, _KEPT_BOXES, 3))]
    # The estimator that steers, then its shadows: position and velocity.
    fields += [("estimated", "?", beliefs), ("estimate", "f8", (*beliefs, 2, 3))]
    fields += [("variance", "f8", (m, 6)), ("trusted", "?", (m,)), ("observability", "f8", (m,))]
    # Its state and the reason for it. `landing` covers the flight home, and `held` a hold that was imposed.
    fields += [("following", "?", (m,)), ("landing", "?", (m,)), ("held", "?", (m,))]
    fields += [("reason", f"S{_REASON_BYTES}", (m,)), ("gave_way", "?", (m,)), ("battery", "f8", (m,))]
    # Whether its computer ran, and whether its autopilot last said that it stands on the ground.
    fields += [("ran", "?", (m,)), ("on_ground", "?", (m,))]
    # In a live run: from frame to setpoint, if the observer took the frame.
    fields += [("live", "?", ()), ("latency_s", "f8", (m,))]
    # How long before the step its frame was taken. A real team's cameras are not in step.
    fields += [("frame_lag_s", "f8", (m,))]
    # Packets, by sender and receiver.
    fields += [(count, "u2", (m, m)) for count in ("sent", "lost", "late", "rejected")]
    # The shortest time that a packet of this step took to each receiver.
    fields += [("delay_s", "f8", (m,))]
    return np.dtype(fields, align=True)


class TraceBuilder:
    """Collects rows. A long run's go to a temporary file, so that memory stays flat."""

    def __init__(self, scenario: Scenario) -> None:
        self._index = {name: index for index, name in enumerate(scenario.observers.names)}
        self._views = TrueViews(scenario)
        self._vehicles = (TARGET, *self._index)
        self._shadows = scenario.estimator.shadows
        self._wait_s = scenario.network.wait_s + TIME_TOLERANCE_S
        self._blank = np.zeros((), _layout(len(self._index), 1 + len(self._shadows)))
        for name in self._blank.dtype.names or ():
            if self._blank[name].dtype.kind == "f":
                self._blank[name] = math.nan
        self._row = self._blank.copy()
        self._row_bytes = self._row.reshape(1).view("u1").data
        self._blank_bytes = self._blank.reshape(1).view("u1").data
        self._fields = {name: self._row[name] for name in self._blank.dtype.names or ()}
        self._landing = [False] * len(self._index)
        self._on_ground = [False] * len(self._index)
        self.collisions: list[Contact] = []
        self._spool = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115

    def add(self, step: Step, wall_s: float) -> None:
        self._row_bytes[:] = self._blank_bytes
        row = self._fields
        row["t"][()] = step.t
        row["wall_s"][()] = wall_s
        row["phase"][()] = PHASES.index(step.phase)
        row["target"][0] = step.truth[TARGET].position
        row["target"][1] = step.truth[TARGET].velocity
        if step.latencies_s is not None:
            row["live"][()] = True
            row["latency_s"][:] = [step.latencies_s.get(name, math.nan) for name in self._index]
        views = self._views.of(step)
        for name, i in self._index.items():
            row["position"][i] = step.truth[name].position
            row["world_from_body"][i] = step.truth[name].world_from_body
            if (view := views.get(name)) is not None:
                row["world_from_camera"][i] = view.world_from_camera
                row["in_picture"][i] = [view.points.get(each, _NOWHERE) for each in self._vehicles]
                if view.occluder is not None:
                    row["occluder"][i] = view.occluder.kind.encode()
                    row["occluder_at"][i] = view.occluder.position[:2]
            if (reported := step.reported(name)) is not None:
                row["nav"][i] = row["own"][i] = reported.position
                if name in step.sensors:
                    row["nav_axis"][i] = reported.world_from_body @ step.sensors[name].body_from_camera[:, 2]
            if name in step.outputs:
                self._add_output(i, step.outputs[name])
                self._on_ground[i] = bool(step.sensors[name].on_ground)
                row["frame_lag_s"][i] = step.t - step.sensors[name].t
                if (charge := step.sensors[name].battery) is not None:
                    row["battery"][i] = charge
        row["landing"][:] = self._landing
        row["on_ground"][:] = self._on_ground
        self.collisions += step.collisions
        for packet in step.packets:
            link = self._index[packet.sender], self._index[packet.receiver]
            row["sent"][link] += 1
            if packet.rejected:
                row["rejected"][link] += 1
            if packet.arrival_t is None:
                row["lost"][link] += 1
                continue
            delay_s = packet.arrival_t - packet.sent_t
            if delay_s > self._wait_s:
                row["late"][link] += 1
            if not row["delay_s"][link[1]] <= delay_s:
                row["delay_s"][link[1]] = delay_s
        self._spool.write(self._row_bytes)

    def finish(self) -> Trace:
        data = b""
        with contextlib.suppress(OSError), self._spool:  # a full disk, which `add` has already reported
            self._spool.seek(0)
            data = self._spool.read()
        return np.frombuffer(data, self._row.dtype, len(data) // self._row.dtype.itemsize)

    def _add_output(self, i: int, output: Output) -> None:
        row = self._fields
        measurement = output.measurement
        estimate = output.estimate
        row["ran"][i] = True
        self._landing[i] = output.state in (MissionState.RETURN, MissionState.LAND)
        row["held"][i] = output.state == MissionState.HOLD and output.reason not in _OWN_REASONS
        row["reason"][i] = output.reason.encode(errors="replace")
        row["following"][i] = output.state == MissionState.FOLLOW
        row["gave_way"][i] = bool(output.gave_way)
        if output.position is not None:
            row["own"][i] = output.position
        if (error := output.pose_error) is not None:
            row["pose_error"][i] = (
                [*error.position.tolist(), *error.pointing.tolist(), error.clock_s],
                [*error.position_sigma.tolist(), *error.pointing_sigma.tolist(), error.clock_sigma_s],
            )
        if measurement is not None:
            row["measured"][i] = True
            row["bearing"][i] = measurement.bearing
            if measurement.rate is not None:
                row["rate"][i] = measurement.rate
                row["rate_age_s"][i] = measurement.rate_age_s
            if output.sighting is not None:
                row["pixel"][i] = output.sighting.box.u, output.sighting.box.v
                row["box_px"][i] = output.sighting.box.width
        else:
            best = sorted(output.detections, key=lambda box: box.score, reverse=True)[:_KEPT_BOXES]
            for k, box in enumerate(best):
                row["boxes"][i, k] = box.u, box.v, box.width
        if estimate is not None:
            row["trusted"][i] = estimate.trusted
            row["observability"][i] = estimate.observability
            if estimate.covariance is not None:
                row["variance"][i] = estimate.covariance.diagonal()
        beliefs: list[Estimate | None] = [estimate, *map(output.shadows.get, self._shadows)]
        for k, belief in enumerate(beliefs):
            if belief is not None:
                row["estimated"][i, k] = True
                row["estimate"][i, k, 0] = belief.position
                row["estimate"][i, k, 1] = belief.velocity


def in_pursuit(trace: Trace) -> NDArray[np.bool_]:
    return trace["phase"] == PHASES.index(Phase.PURSUIT)


def delivered(trace: Trace) -> NDArray[np.int_]:
    """Return how many packets arrived undamaged, (steps, senders, receivers)."""
    return trace["sent"].astype(int) - trace["lost"] - trace["rejected"]


def links_up(trace: Trace) -> NDArray[np.bool_]:
    """Return whether the last packets on each link arrived, and were recent: (steps, senders, receivers).

    A radio may send less often than the camera runs, so a step without packets is no outage.
    """
    steps = np.arange(len(trace))[:, None, None]
    last_sent = np.maximum.accumulate(np.where(trace["sent"] > 0, steps, 0), axis=0)
    is_recent = trace["t"][:, None, None] - trace["t"][last_sent] < _SILENT_S
    return np.take_along_axis(delivered(trace) > 0, last_sent, axis=0) & is_recent


def pursuit_span(trace: Trace) -> tuple[float, float] | None:
    """The times of the pursuit's first and last step."""
    times = trace["t"][in_pursuit(trace)]
    return (float(times[0]), float(times[-1])) if len(times) else None


def in_window(trace: Trace, start_s: float | None, end_s: float | None) -> NDArray[np.bool_]:
    """The steps from `start_s` up to, and not including, `end_s`, both counted from the pursuit's start."""
    span = pursuit_span(trace)
    elapsed = trace["t"] - (span[0] if span else math.inf) + TIME_TOLERANCE_S
    after = elapsed >= (-math.inf if start_s is None else start_s)
    return after & (elapsed < (math.inf if end_s is None else end_s))


def true_pose_errors(trace: Trace) -> Array:
    """(steps, observers, 5), as in `PoseError`: east, north and up in m, then azimuth and elevation in rad.

    Positions are less the team's mean error. The angles are NaN while the cameras are off.
    """
    position = trace["nav"] - trace["position"]
    pointing = _angles(trace["nav_axis"]) - _angles(trace["world_from_camera"][..., 2])
    wrapped = (pointing + np.pi) % (2 * np.pi) - np.pi
    return np.concatenate([position - position.mean(axis=1, keepdims=True), wrapped], axis=-1)


def _angles(axes: Array) -> Array:
    east, north, up = np.moveaxis(axes, -1, 0)
    return np.stack([np.arctan2(north, east), np.arctan2(up, np.hypot(east, north))], axis=-1)

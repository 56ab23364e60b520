"""Writing `run.mcap` as the run goes, and reading it back into steps.

A field that is added to a recorded type needs a default, so that old runs still open.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import cv2
import msgspec
import numpy as np
from foxglove_schemas_protobuf.FrameTransforms_pb2 import FrameTransforms
from foxglove_schemas_protobuf.SceneUpdate_pb2 import SceneUpdate

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.stamped import Array, Gyro, Odometry
from sttr_sitl.recording import foxglove
from sttr_sitl.recording.codec import decode, encode
from sttr_sitl.recording.folder import FORMAT_VERSION, RECORDING, SCENARIO, SUMMARY, refuse_campaign
from sttr_sitl.recording.foxglove import BLUE, GREY, RED, YELLOW, nanoseconds, paint, stamp
from sttr_sitl.recording.mcap_reader import DAMAGE, McapReader
from sttr_sitl.recording.mcap_writer import McapWriter
from sttr_sitl.recording.observer_topics import observer_messages, read_observer
from sttr_sitl.results.field_flight import FieldFlight
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.results.summary import Provenance, read_summary
from sttr_sitl.results.verdict import Ending
from sttr_sitl.scenario.metrics import COLLISIONS
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.sim.collision import Contact
from sttr_sitl.sim.radio import Packet
from sttr_sitl.sim.truth import TARGET, TrueState, TrueView

STEP_TOPIC = "/step"
RADIO_TOPIC = "/radio"
_NO_GYRO = Gyro(np.empty(0), np.empty((0, 3)))
"""Without the frames, the gyro is of no use."""
_VEHICLE_M = (0.5, 0.5, 0.12)
"""The box that stands for a vehicle in a viewer, about the size of the shipped airframe."""
_ESTIMATE_M = (0.3, 0.3, 0.3)
"""The ball that stands for an estimate, small enough to show inside that box."""
_DAMAGED = "the recording is cut off or damaged"
_NO_ENDING = "the recording is cut off before its verdict: the run was killed, or is still flying"


@dataclass(frozen=True)
class StepEnd:
    """Written after a step's other messages, so a reader knows that it has them all."""

    t: float
    phase: Phase
    wall_s: float
    truth: Mapping[str, TrueState]
    navigation: Mapping[str, Odometry] = field(default_factory=dict)
    views: Mapping[str, TrueView] = field(default_factory=dict)
    latencies_s: Mapping[str, float] | None = None
    collisions: tuple[Contact, ...] = ()


@dataclass(frozen=True)
class Radio:
    """The packets that were sent in one step. Recordings name its schema after it."""

    packets: tuple[Packet, ...]


class Recorder:
    """Writes a run's recording. Steps wait in memory until `flush`."""

    def __init__(
        self,
        path: Path,
        scenario: Scenario,
        scenario_text: str,
        sim: str,
        camera: Camera,
        light: bool = False,
    ) -> None:
        """A `light` recording has no frames, and nothing that is only for looking at."""
        self._observers = scenario.observers.names
        self._camera = camera
        self._offset = np.array(scenario.camera.offset_m)
        self._begun = False
        self._light = light
        self._file = McapWriter(path)
        self._file.note(
            "run", {"format_version": str(FORMAT_VERSION), "sim": sim, "camera": encode(camera).decode()}
        )
        if light:
            self._file.note("run", {"level": "light"})
        self._file.attach(SCENARIO, scenario_text)

    def note_versions(self, versions: Mapping[str, str]) -> None:
        self._file.note("versions", versions)

    def note_cue(self, cue: Array) -> None:
        self._file.note("briefing", {"cue": json.dumps(cue.tolist())})

    def note_replay(self, source: str) -> None:
        self._file.note("replay", {"of": source.encode(errors="replace").decode()})

    def note_field_flight(self, flight: FieldFlight) -> None:
        self._file.note("field", {"json": json.dumps(asdict(flight))})

    def add(self, step: Step, wall_s: float) -> None:
        t = step.t
        messages = {} if self._light else self._for_viewers(step)
        if step.packets:
            messages[RADIO_TOPIC] = Radio(step.packets)
        for name, sensors in step.sensors.items():
            kept = replace(sensors, frame=None, gyro=_NO_GYRO) if self._light and sensors.frame else sensors
            messages |= observer_messages(name, kept, step.outputs[name])
        messages[STEP_TOPIC] = StepEnd(
            t, step.phase, wall_s, step.truth, step.navigation, step.views, step.latencies_s, step.collisions
        )
        self._file.add(t, messages)

    def flush(self) -> None:
        self._file.flush()

    def close(self, ending: Ending) -> None:
        """Write the last steps, and then how the run ended."""
        self._file.close({"ending": {"json": json.dumps(asdict(ending))}})

    def _for_viewers(self, step: Step) -> dict[str, object]:
        messages: dict[str, object] = {"/tf": _transforms(step, self._offset)}
        if not self._begun:
            self._begun = True
            messages["/scene"] = _scene(step.t, self._observers)
            for name in self._observers:
                messages[f"/{name}/calibration"] = foxglove.calibration(step.t, name, self._camera)
        return messages


def _transforms(step: Step, camera_offset: Array) -> FrameTransforms:
    """Each vehicle's true pose, each camera on its vehicle, and each observer's estimate of the target."""
    message = FrameTransforms()
    seconds, nanos = divmod(nanoseconds(step.t), 10**9)

    def add(parent: str, child: str, position: Array, rotation: Array | None) -> None:
        item = message.transforms.add(parent_frame_id=parent, child_frame_id=child)
        time = item.timestamp
        place = item.translation
        turn = item.rotation
        time.seconds = seconds
        time.nanos = nanos
        place.x, place.y, place.z = position.tolist()
        turn.x, turn.y, turn.z, turn.w = (0, 0, 0, 1) if rotation is None else _quaternion(rotation)

    for name, state in step.truth.items():
        if not math.isnan(state.position[0]):
            add("world", name, state.position, state.world_from_body)
    for name, output in step.outputs.items():
        add(name, f"{name}/camera", camera_offset, step.sensors[name].body_from_camera)
        if output.estimate is not None:
            add("world", f"{name}/estimate", output.estimate.position, None)
    return message


def _scene(t: float, observers: tuple[str, ...]) -> SceneUpdate:
    """Shapes locked to the frames of `_transforms`, so that one message serves the whole flight."""
    message = SceneUpdate()

    def add(frame: str, kind: str, size: tuple[float, ...], colour: tuple[float, ...]) -> Any:
        entity = stamp(message.entities.add(id=frame, frame_id=frame, frame_locked=True), t)
        shape = getattr(entity, kind).add(pose={"position": {}, "orientation": {"w": 1}})
        shape.size.x, shape.size.y, shape.size.z = size
        paint(shape.color, colour)
        return entity

    for name in (TARGET, *observers):
        entity = add(name, "cubes", _VEHICLE_M, RED if name == TARGET else BLUE)
        above = {"position": {"z": 0.6}, "orientation": {"w": 1}}
        paint(entity.texts.add(text=name, pose=above, billboard=True, font_size=0.4).color, GREY)
    for name in observers:
        add(f"{name}/estimate", "spheres", _ESTIMATE_M, YELLOW)
    return message


def _quaternion(rotation: Array) -> tuple[float, float, float, float]:
    """(x, y, z, w), by way of OpenCV's rotation vector, which takes a tenth of SciPy's time."""
    x, y, z = cv2.Rodrigues(rotation)[0].ravel().tolist()
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.0
    return x * scale, y * scale, z * scale, math.cos(angle / 2)


@dataclass(frozen=True)
class Recorded:
    """A step as it was read back, with the wall time at which it was flown."""

    step: Step
    wall_s: float


class Recording(McapReader):
    """A run folder's recording."""

    def __init__(self, folder: Path) -> None:
        if not (folder / RECORDING).is_file():
            refuse_campaign(folder)
            raise InputError(
                f"{folder} has no {RECORDING}: it is not a run folder, or the run was not recorded"
            )
        super().__init__(folder / RECORDING)
        try:
            cue = self.notes.get("briefing", {}).get("cue")
            self.cue: Array | None = None if cue is None else np.array(json.loads(cue), float).reshape(3)
        except DAMAGE:
            raise InputError(f"{self.path}: its cue is damaged") from None

    @property
    def is_light(self) -> bool:
        """Whether the frames were left out."""
        return self.notes["run"].get("level") == "light"

    @property
    def origin(self) -> Provenance:
        sim = self.notes["run"].get("sim", "")
        replay_of = self.notes.get("replay", {}).get("of")
        flight = None
        if "field" in self.notes:
            try:
                flight = msgspec.convert(json.loads(self.notes["field"]["json"]), FieldFlight)
            except (*DAMAGE, msgspec.ValidationError):
                raise InputError(f"{self.path}: its account of the real flight is damaged") from None
        return Provenance(sim, dict(self.notes.get("versions", {})), replay_of, flight)

    def ending(self) -> Ending:
        """Return how the run ended, once all its steps have been read.

        A recording that does not say, and has no summary beside it to say so, counts as not finished.
        """
        flown = read_summary(self.path.parent) if (self.path.parent / SUMMARY).exists() else None
        if "ending" in self.notes:
            try:
                ending = msgspec.convert(json.loads(self.notes["ending"]["json"]), Ending)
            except (*DAMAGE, msgspec.ValidationError):
                ending = Ending(_DAMAGED)
        elif flown is not None:
            collided = next((gate for gate in flown.gates if gate.metric == COLLISIONS), None)
            ending = Ending(warnings=flown.warnings, stored_collisions=collided)
        else:
            return Ending(_NO_ENDING)
        if flown is not None and flown.error is not None:  # such as a disk that filled after the last step
            return replace(ending, error=flown.error)
        return ending if self.complete else replace(ending, error=ending.error or _DAMAGED)

    def steps(self, observers: tuple[str, ...], *, pixels: bool = True) -> Iterator[Recorded]:
        """Every whole step. With `pixels=False`, frames are not decoded, and so not checked."""
        return self.groups(STEP_TOPIC, lambda messages: self._step(messages, observers, pixels))

    def _step(self, messages: dict[str, bytes], observers: tuple[str, ...], pixels: bool) -> Recorded:
        end = decode(messages[STEP_TOPIC], StepEnd)
        if set(end.truth) != {TARGET, *observers}:
            raise InputError(f"{self.path}: its vehicles are not those of the scenario beside it")
        ran = {n: read_observer(messages, n, pixels) for n in observers if f"/{n}/input" in messages}
        sensors = {name: each[0] for name, each in ran.items()}
        outputs = {name: each[1] for name, each in ran.items()}
        packets = decode(messages[RADIO_TOPIC], Radio).packets if RADIO_TOPIC in messages else ()
        step = Step(
            end.t,
            end.phase,
            end.truth,
            sensors,
            outputs,
            packets,
            end.navigation,
            end.views,
            end.latencies_s,
            end.collisions,
        )
        return Recorded(step, end.wall_s)

"""Runs the onboard perception over footage."""

import itertools
import logging
import math
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from sttr_sitl.autonomy.perception.finder import ON_FOOTAGE
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.autonomy.perception.pipeline import Perception
from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.config.text import quoted
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.new_file import new_file
from sttr_sitl.core.stamped import Frame
from sttr_sitl.formats.calibration import read_calibration
from sttr_sitl.formats.frames import numbered_frames, stored_size
from sttr_sitl.formats.logs import MeasurementWriter, Miss
from sttr_sitl.formats.ros.bag import Bag, is_bag
from sttr_sitl.formats.ros.camera import bag_camera, image_topic
from sttr_sitl.formats.ulog import note_resets
from sttr_sitl.recording.folder import MEASUREMENTS
from sttr_sitl.tools.footage.annotation import AnnotatedVideo
from sttr_sitl.tools.footage.logs import Logs, is_still, read_logs
from sttr_sitl.tools.footage.playback import Playback, StillCamera
from sttr_sitl.tools.footage.settings import Footage, FootageSettings
from sttr_sitl.tools.footage.survey import Survey, survey
from sttr_sitl.tools.footage.target import Target

VIDEO = "annotated.mp4"
_LEVEL = (
    "note: nothing gives the camera's mount, so it is taken to look straight ahead and level. If it is "
    "tilted, set camera.pitch_down_deg"
)


@dataclass
class Tally:
    """What `perceive` found: counts of frames, and what it assumed."""

    frames: int = 0
    posed: int = 0
    rates: int = 0
    seen: list[int] = field(default_factory=list)
    """The frames that gave a bearing."""
    last: int = 0
    """The last frame's number. Damaged frames have numbers, but are not counted in `frames`."""
    still: bool = False
    survey: Survey | None = None
    """For a still camera with no marks."""


def perceive(
    footage: Footage,
    settings: FootageSettings,
    observer: str,
    out: Path,
    on_frame: Callable[[], None] = lambda: None,
) -> Tally:
    """Write the bearing log, on the logs' clock, and the video into the folder `out`: both, or neither."""
    if settings.perception.kind != "vision":
        raise InputError("perception.kind: footage is always read by vision")
    _check_topics(footage)
    offset_s = settings.camera.clock_offset_s
    with ExitStack() as stack:
        frames = stack.enter_context(_frames(footage))
        first_index, first = next(frames)
        camera = _footage_camera(footage, (first.image.shape[1], first.image.shape[0]))
        logs = None if is_still(footage) else read_logs(footage, first.t + offset_s)
        playback = StillCamera(settings.camera) if logs is None else Playback(logs, settings.camera)
        if not (settings.camera.pitch_down_deg or (logs and (logs.mount or logs.placement))):
            logging.getLogger(__name__).warning(_LEVEL)
        target = Target(camera, footage.marks)
        tally = Tally(still=logs is None)
        mount = CameraSettings.model_validate({"offset_m": playback.offset_m})
        networks = load_networks(settings.perception)
        perception = Perception(observer, camera, mount, settings.perception, networks, effort=ON_FOOTAGE)
        paths = [stack.enter_context(new_file(out / name)) for name in (MEASUREMENTS, VIDEO)]
        if tally.still and not footage.marks:
            with _frames(footage) as again:
                tally.survey = survey(again, camera, networks.detector, on_frame)
            target = Target(camera, tally.survey.marks, surveyed=True)
        writer = stack.enter_context(MeasurementWriter(paths[0]))
        video = stack.enter_context(closing(AnnotatedVideo(paths[1], camera)))
        for index, frame in itertools.chain([(first_index, first)], frames):
            percept = None
            if (sensors := playback.sensors(frame)) is not None:
                sensors = sensors if target.is_sought(index, sensors.t) else replace(sensors, frame=None)
                percept = perception.process(sensors, partial(target.priors, index))
                target.note(index, percept)
                pose = percept.pose
                measurement = percept.measurement
                row = measurement or Miss(pose.t, observer, pose.position, pose.velocity)
                writer.write(replace(row, t=row.t + (logs.boot_utc_s if logs else 0.0)))
                tally.posed += 1
                if measurement is not None:
                    tally.seen.append(index)
                    tally.rates += measurement.rate is not None
            video.add(index, frame, percept)
            tally.frames = tally.frames + 1
            tally.last = index
            on_frame()
        if logs is not None:
            if not tally.posed:
                raise _no_overlap(footage, logs, first.t + offset_s, frame.t + offset_s)
            _note_resets(footage, logs, first.t + offset_s, frame.t + offset_s)
    return tally


def _frames(footage: Footage) -> closing[Generator[tuple[int, Frame], None, None]]:
    return closing(numbered_frames(footage.source, footage.times, footage.fps, footage.topics))


def _check_topics(footage: Footage) -> None:
    """Refuse a topic that no bag has, since the choice that it was meant to make would go unmade."""
    unknown = list(footage.topics)
    listings = []
    given = filter(None, (footage.source, footage.calibration, *footage.logs))
    for path in dict.fromkeys(filter(is_bag, given)) if unknown else ():
        with Bag(path) as bag:
            unknown = [topic for topic in unknown if not bag.has(topic)]
            listings.append(f"{path} holds {bag.listing()}")
    if unknown:
        raise InputError(
            f"--topic {quoted(unknown[0])}: no such topic. {'. '.join(listings) or 'No bag is given'}"
        )


def _note_resets(footage: Footage, logs: Logs, first: float, last: float) -> None:
    consequence = (
        "With --origin that step stays in, since it corrects the place on the earth"
        if footage.origin
        else "That is not motion, so the bearings stay in the frame that the log had when the footage began"
    )
    for path, resets in logs.resets.items():
        note_resets(path, [reset for reset in resets if first < reset.t <= last], consequence)


def _no_overlap(footage: Footage, logs: Logs, first: float, last: float) -> InputError:
    placed = logs.position.times
    turned = logs.attitude[0]
    start = f"{footage.source}: no frame has a pose. The frames run from {first:.2f} to {last:.2f} s, and the"
    if turned[0] <= last and first <= turned[-1] and not ((placed >= first) & (placed <= last)).any():
        return InputError(
            f"{start} logs have no position fix then: their first is at {placed[0]:.2f} s, and their last at "
            f"{placed[-1]:.2f} s. Another --log can give the position. Or check camera.clock_offset_s"
        )
    return InputError(
        f"{start} logs from {placed[0]:.2f} to {placed[-1]:.2f} s. Give the logs' clock minus the frames' "
        "with --set camera.clock_offset_s=SECONDS"
    )


def _footage_camera(footage: Footage, size: tuple[int, int]) -> Camera:
    """Make the camera for frames of `size` (width, height)."""
    if footage.fov_deg is not None:
        return Camera.ideal(*size, math.radians(footage.fov_deg))
    if footage.calibration is not None and not is_bag(footage.calibration):
        return read_calibration(footage.calibration, size, recorded=True, stored=stored_size(footage.source))
    with Bag(footage.calibration or footage.source, footage.topics) as bag:
        return bag_camera(bag, "" if footage.calibration else image_topic(bag), size)

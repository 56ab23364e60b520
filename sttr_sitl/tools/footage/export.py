"""One observer's part of a run, as the ordinary files that a real camera and autopilot would leave."""

import csv
import logging
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.perception.networks import weight_files
from sttr_sitl.autonomy.perception.settings import PerceptionSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, to_quaternion
from sttr_sitl.core.new_file import new_folder
from sttr_sitl.core.stamped import Sensors
from sttr_sitl.formats.logs import POSITION, VELOCITY
from sttr_sitl.results.run_recording import Recording
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.tools.footage.logs import ATTITUDE, GYRO, MOUNT
from sttr_sitl.tools.footage.settings import Footage, FootageSettings, Mark, MountSettings

_LOST_S = 0.5
"""After this long with no sighting the onboard track has ended, so the next sighting needs a mark."""


def settings_of(scenario: Scenario) -> FootageSettings:
    """Give the run's settings, without its detector and weights.

    A stranger's folder must not name code to run.
    """
    own = scenario.perception
    if weight_files(own) != weight_files(PerceptionSettings()):
        logging.getLogger(__name__).warning("note: the run's own networks are used only if --set names them")
    kept = own.model_dump(include={"min_score", "rate_from"})
    camera = MountSettings(offset_m=scenario.camera.offset_m)
    return FootageSettings.model_validate({"camera": camera, "perception": kept})


@contextmanager
def exported(run: Path, scenario: Scenario, observer: str | None, folder: Path) -> Iterator[Footage]:
    """Write the footage to the new `folder`, which is taken away again if the body fails.

    Its marks are where the observer found the target, at first and after each time that it lost it.
    """
    if observer not in (names := scenario.observers.names):
        raise InputError(f"{run}: choose whose camera to read with --observer: {', '.join(names)}")
    recording = Recording(run)
    with new_folder(folder):
        yield _write(recording, scenario, observer, folder)


def _write(recording: Recording, scenario: Scenario, observer: str, folder: Path) -> Footage:
    frames = folder / "frames"
    times = list[float]()
    marks = []
    seen_t = -math.inf
    readings: list[Sensors] = []
    frames.mkdir()
    for recorded in recording.steps(scenario.observers.names, pixels=False):
        if (sensors := recorded.step.sensors.get(observer)) is None:
            continue
        readings.append(replace(sensors, frame=None))
        if sensors.frame is None:
            continue
        if (sighting := recorded.step.outputs[observer].sighting) is not None:
            if sensors.t - seen_t > _LOST_S:
                size = recording.camera.width - 1, recording.camera.height - 1
                marks.append(Mark(len(times), *np.clip((sighting.box.u, sighting.box.v), 0, size).round()))
            seen_t = sensors.t
        (frames / f"{len(times):06}.jpg").write_bytes(sensors.frame.jpeg)
        times.append(sensors.t)
    if not times:
        raise InputError(f"{recording.path}: it has no frames. Was perception.kind synthetic?")
    odometry = (sensors.odometry for sensors in readings)
    poses = ([own.t, *own.position, *own.velocity, *to_quaternion(own.world_from_body)] for own in odometry)
    late_s = scenario.camera.clock_offset_s
    gyro = (row for s in readings for row in np.column_stack([s.gyro.times - late_s, s.gyro.rates]))
    logs = (
        _write_csv(folder / "pose.csv", (*POSITION, *VELOCITY, *ATTITUDE), poses),
        _write_csv(folder / "gyro.csv", GYRO, gyro),
        _write_csv(folder / "mount.csv", MOUNT, ([s.t, *_mount_angles(s)] for s in readings)),
    )
    calibration = _write_calibration(folder / "calibration.yaml", recording.camera)
    times_file = _write_csv(folder / "times.csv", (), ([t] for t in times))
    return Footage(frames, calibration=calibration, logs=logs, times=times_file, marks=tuple(marks))


def _mount_angles(sensors: Sensors) -> list[float]:
    turn = Rotation.from_matrix(sensors.body_from_camera @ BODY_FROM_FORWARD_CAMERA.T)
    with warnings.catch_warnings(action="ignore"):  # straight down, the angles are not unique but still right
        return turn.as_euler("ZYX", degrees=True).tolist()


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Iterable[float]]) -> Path:
    with path.open("x", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["t", *columns])
        writer.writerows(map(float, row) for row in rows)
    return path


def _write_calibration(path: Path, camera: Camera) -> Path:
    storage = cv2.FileStorage(".yaml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    storage.write("image_width", camera.width)
    storage.write("image_height", camera.height)
    storage.write("fisheye_model", int(camera.fisheye))
    if camera.xi:
        storage.write("xi", camera.xi)
    storage.write("camera_matrix", (stated := camera.as_stated()).matrix)
    storage.write("distortion_coefficients", np.array([stated.distortion or (0.0,) * 4]))
    path.write_text(storage.releaseAndGetString(), encoding="utf-8")
    return path

"""The bench's findings on the camera: its frames, the time that one takes, its mount, clock and lens."""

import math
import statistics
import time
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.observer import Observer
from sttr_sitl.autonomy.perception.settings import CameraSettings
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA
from sttr_sitl.core.stamped import Frame, Gyro, Odometry, Sensors
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.tools.bench.turning import MountFit
from sttr_sitl.tools.finding import Finding, Severity, found

_RATE_TOLERANCE = 0.15
"""A camera's rate may be this far from the config's, as a share. Auto-exposure slows many in poor light."""
_FLAT_GREY_LEVELS = 3.0
"""A picture whose standard deviation is below this shows nothing but noise."""
_LEAST_RATE_RAD_S = 0.1
"""Below this, the vehicle has not been turned."""
_MOST_UNEXPLAINED = 0.4
"""If a greater share of the turns is left as errors, the picture does not follow the gyro."""
_MOST_MOUNT_SIGMA_RAD = math.radians(0.7)
"""A mount that is known worse than this cannot be judged against the limits below."""
_PLAIN_SIGMAS = 10.0
"""An error of so many σ is reported however roughly it is known."""
_MOUNT_WARNING_DEG = 1.5
"""Self-calibration takes out a smaller error within seconds."""
_MOUNT_PROBLEM_DEG = 3.0
"""Beyond this, a bearing is half a metre off at the default standoff."""
_UPSIDE_DOWN_DEG = 135.0
_ON_ITS_SIDE_DEG = 45.0
_CLOCK_WARNING_S = 0.015
"""At a turn of 1 rad/s, that puts a bearing about a degree off."""
_CLOCK_PROBLEM_S = 0.04
"""Self-calibration finds only the last few hundredths of a second."""
_SCALE_WARNING = 0.04
"""A focal length that is this far off moves the picture's edge by about a degree."""
_SCALE_PROBLEM = 0.1
HOW_TO_TURN = (
    "Point the camera at something detailed that is 10 m away or more, and rock the vehicle by about 20° "
    "in yaw, pitch and roll, about once a second."
)


def frames_finding(settings: CameraSettings, frames: Sequence[Frame], rate_hz: float) -> Finding:
    """Judge the frames that came, which have the config's size, and their rate."""
    lens = "an ideal lens" if settings.calibration is None else f"the lens of {settings.calibration.name}"
    evidence = f"{settings.width} × {settings.height} at {rate_hz:.1f} Hz, taken to have {lens}."
    if frames[-1].image.std() < _FLAT_GREY_LEVELS:
        return Finding(
            "camera", Severity.PROBLEM, f"{evidence} The picture is blank.", "Take off the lens cap."
        )
    if all(frame.repeats(frames[0]) for frame in frames[1:]):
        evidence += " Every frame is the same, as from a frozen camera or a simulated one without noise."
        return Finding("camera", Severity.WARNING, evidence, "Check that the picture moves.")
    return found(
        "camera",
        evidence,
        f"camera.rate_hz is {settings.rate_hz}. Set it, or the camera, so that they agree.",
        problem=rate_hz * 2 < settings.rate_hz,
        warning=abs(rate_hz / settings.rate_hz - 1) > _RATE_TOLERANCE,
    )


def computing_finding(settings: CompanionSettings, observer: Observer, frames: Sequence[Frame]) -> Finding:
    """Time a new observer on the frames, as if it hovered a standoff from the cue and looked toward it."""
    position = np.subtract(settings.cue_m, (settings.pursuit.standoff_m, 0, 0))
    period_s = 1 / settings.camera.rate_hz
    times_s = []
    for index, frame in enumerate(frames):
        t = index * period_s
        sensors = Sensors(
            t=t,
            odometry=Odometry(t, position, np.zeros(3), np.eye(3)),
            gyro=Gyro(np.array([t - period_s / 2, t]), np.zeros((2, 3))),
            body_from_camera=settings.camera.body_from_camera(),
            frame=Frame(t, None, frame.jpeg),
        )
        began = time.monotonic()
        observer.act(dict.fromkeys(observer.sense(sensors), ()))
        times_s.append(time.monotonic() - began)
    usual_s = statistics.median(times_s)
    worst_s = max(times_s[1:])  # The first also warms up the networks.
    return found(
        "computing",
        f"A frame takes {1e3 * usual_s:.0f} ms while it searches, and at worst {1e3 * worst_s:.0f} ms. "
        f"One comes every {1e3 * period_s:.0f} ms.",
        f"Frames will be dropped, and past {1e3 * settings.safety.watchdog_s:.0f} ms the watchdog stops the "
        "vehicle. Use smaller frames, fewer of them, or a faster computer.",
        problem=worst_s > settings.safety.watchdog_s,
        warning=usual_s > period_s,
    )


def turning_findings(settings: CompanionSettings, fit: MountFit | None) -> list[Finding]:
    """Judge the mount, the camera's clock and the focal length, or say why they were not measured."""
    if fit is None:
        return [not_turned("too few frames showed corners that could be followed")]
    if fit.rate_rad_s < _LEAST_RATE_RAD_S:
        return [not_turned("the vehicle was not turned")]
    if fit.unexplained > _MOST_UNEXPLAINED:
        evidence = f"The picture does not follow the gyro: {fit.unexplained:.0%} of the turn is unexplained."
        advice = f"Check the lens in the config, and turn off the camera's stabilisation. {HOW_TO_TURN}"
        return [Finding("mount", Severity.PROBLEM, evidence, advice)]
    is_plainly_wrong = _mount_error_rad(settings.camera, fit) > _PLAIN_SIGMAS * fit.mount_sigma_rad
    if fit.mount_sigma_rad > _MOST_MOUNT_SIGMA_RAD and not is_plainly_wrong:
        mount = not_turned("the vehicle was turned too little, or about one axis alone")
    else:
        mount = _mount_finding(settings.camera, fit)
    return [mount, _clock_finding(settings, fit), _lens_finding(fit)]


def not_turned(cause: str) -> Finding:
    """Return the finding that the mount was not measured."""
    return Finding("mount", Severity.WARNING, f"Not measured, since {cause}.", HOW_TO_TURN)


def _mount_error_rad(camera: CameraSettings, fit: MountFit) -> float:
    """Return the angle between the measured mount and the config's."""
    return float(Rotation.from_matrix(camera.body_from_camera().T @ fit.body_from_camera).magnitude())


def _mount_finding(camera: CameraSettings, fit: MountFit) -> Finding:
    error_deg = math.degrees(_mount_error_rad(camera, fit))
    from_forward = Rotation.from_matrix(fit.body_from_camera @ BODY_FROM_FORWARD_CAMERA.T)
    left_deg, down_deg, roll_deg = from_forward.as_euler("ZYX", degrees=True)
    evidence = (
        f"It looks {down_deg:z.1f}° down and {left_deg:z.1f}° left, and is rolled by {roll_deg:z.1f}°, "
        f"each to ± {math.degrees(fit.mount_sigma_rad):.1f}°. That is {error_deg:.1f}° from the config."
    )
    advice = f"Set camera.pitch_down_deg to {down_deg:z.1f}."
    if abs(left_deg) > _UPSIDE_DOWN_DEG:
        evidence = f"The camera looks backward, or its picture is mirrored. {evidence}"
        advice = "Point it along the nose, turn off any flip, and check PX4's SENS_BOARD_ROT."
    elif abs(roll_deg) > _ON_ITS_SIDE_DEG:
        how = "upside down" if abs(roll_deg) > _UPSIDE_DOWN_DEG else "on its side"
        evidence = f"The camera is {how}. {evidence}"
        advice = "Turn the camera, or have it turn its picture."
    elif math.hypot(left_deg, roll_deg) > _MOUNT_WARNING_DEG:
        advice += " Straighten the camera, since the config takes it to look along the nose with no roll."
    return found(
        "mount",
        evidence,
        advice,
        problem=error_deg > _MOUNT_PROBLEM_DEG,
        warning=error_deg > _MOUNT_WARNING_DEG,
    )


def _clock_finding(settings: CompanionSettings, fit: MountFit) -> Finding:
    offset_s = fit.clock_offset_s
    latency_s = settings.video.latency_s - offset_s
    advice = f"Set video.latency_s to {latency_s:.3f}."
    if settings.video.on_autopilot_clock or latency_s < 0:
        advice = f"Set camera.clock_offset_s to {settings.camera.clock_offset_s + offset_s:z.3f}."
    return found(
        "timing",
        f"Frames are exposed {1e3 * abs(offset_s):.0f} ± {max(1e3 * fit.clock_sigma_s, 1):.0f} ms "
        f"{'earlier' if offset_s < 0 else 'later'} than the config takes them to be.",
        advice,
        problem=abs(offset_s) > _CLOCK_PROBLEM_S,
        warning=abs(offset_s) > _CLOCK_WARNING_S,
    )


def _lens_finding(fit: MountFit) -> Finding:
    error = abs(fit.scale - 1)
    return found(
        "lens",
        f"The picture pans and tilts {fit.scale:.2f} times as far as the gyro and the config's lens predict.",
        "Calibrate the camera at this size, and give that as camera.calibration. A near scene adds to it.",
        problem=error > _SCALE_PROBLEM,
        warning=error > _SCALE_WARNING,
    )

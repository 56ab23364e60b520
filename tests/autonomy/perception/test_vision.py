"""The shipped networks and the tracker, on rendered frames of a scene that they were not trained on."""

import math
from contextlib import closing

import numpy as np
import pytest

from sttr_sitl.autonomy.perception.association import Expected, Priors
from sttr_sitl.autonomy.perception.networks import load_networks
from sttr_sitl.autonomy.perception.pipeline import Perception
from sttr_sitl.autonomy.perception.settings import CameraSettings, PerceptionSettings
from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.core.stamped import Gyro, Odometry, Sensors
from sttr_sitl.sim.builtin.renderer import Renderer
from sttr_sitl.sim.optics import Optics
from sttr_sitl.sim.others import bird_parts
from sttr_sitl.sim.scene.airframe import airframe_parts, load_airframe
from sttr_sitl.sim.scene.mesh import Part, box
from sttr_sitl.sim.scene.scenery import build_scenery, load_description

MOUNT = CameraSettings(offset_m=(0, 0, 0), pitch_down_deg=0)
CAMERA, EYE, AWAY = MOUNT.model(), np.array([0.0, 0.0, 12.0]), (0, 0, -50)
UNLIKE = ("white", "guarded")


@pytest.fixture(scope="module")
def renderer():
    drone = airframe_parts(load_airframe("quad"), "quad")
    wall = Part("wall", box((0.1, 1.2, 1.2)), np.full((4, 4, 3), 150, np.uint8))
    cast = [drone, drone, bird_parts(np.random.default_rng(3), "bird"), [wall]]
    cast += [airframe_parts(load_airframe(name), name) for name in UNLIKE]
    with closing(Renderer(build_scenery(load_description("park"), 7), cast, CAMERA)) as renderer:
        yield renderer


def crossing(t):
    return EYE + np.array([10, 1.5 * t - 2, 0.8])


def watch(
    renderer,
    seconds,
    target=crossing,
    other=None,
    bird=None,
    wall=AWAY,
    teammate=False,
    heading_error=0.0,
    camera=None,
    cue=crossing,
    unlike=None,
    trusted_s=0.0,
):
    """Each frame's measurement, from one camera that has only a cue, and an estimate for `trusted_s`."""
    perception = Perception("obs0", CAMERA, MOUNT, PerceptionSettings(), load_networks(PerceptionSettings()))
    optics, measured = Optics(CAMERA, MOUNT, np.random.default_rng(0)), {}
    for step in range(round(seconds * 10)):
        t = step / 10
        places = [target(t), other(t) if other else AWAY, bird(t) if bird else AWAY, wall]
        places += [(unlike or {}).get(name, lambda _: AWAY)(t) for name in UNLIKE]
        renderer.place(np.array(places, float), np.array([[1.0, 0, 0, 0]] * len(places)))
        frame = optics.expose(t, renderer.render(EYE, MOUNT.body_from_camera()))
        odometry = Odometry(t, EYE, np.zeros(3), from_euler(0, 0, heading_error))
        mates = [Expected.of(other(t) - EYE, 0.15, 0.58)] if teammate else []
        priors = Priors(Expected.of(cue(0) - EYE, 3.0, 0.58), False, mates)
        if t < trusted_s:
            priors = Priors(Expected.of(cue(t) - EYE, 0.5, 0.58), True, mates)
        frame = camera(t, frame, optics) if camera else frame
        sensors = Sensors(
            t,
            odometry,
            Gyro(t - 0.01 * np.arange(10)[::-1], np.zeros((10, 3))),
            MOUNT.body_from_camera(),
            frame,
        )
        if measurement := perception.process(sensors, lambda _, priors=priors: priors).measurement:
            measured[step] = measurement
    return measured


def error_deg(measurement, path=crossing):
    offset = path(measurement.t) - EYE
    return math.degrees(math.acos(min(1, measurement.bearing @ offset / np.linalg.norm(offset))))


def rate_error_deg_s(measurement):
    offset, velocity = crossing(measurement.t - measurement.rate_age_s) - EYE, np.array([0, 1.5, 0])
    distance = np.linalg.norm(offset)
    return math.degrees(
        np.linalg.norm(measurement.rate - (velocity - offset * (offset @ velocity) / distance**2) / distance)
    )


def test_bearings_and_rates_match_the_geometry(renderer):
    measured = watch(renderer, 2)
    assert list(measured) == list(range(1, 20))
    assert max(map(error_deg, measured.values())) < 0.25
    assert np.median([rate_error_deg_s(each) for each in measured.values()]) < 1
    assert all(each.bearing_sigma > 0 and each.rate_sigma > 0 for each in measured.values())


def test_a_target_too_large_for_the_network_is_found_in_the_shrunken_frame(renderer):
    def near(t):
        return EYE + np.array([1.7, 0.2 * t, 0.3])

    measured = watch(renderer, 0.6, near, cue=near)
    assert len(measured) >= 4 and max(error_deg(each, near) for each in measured.values()) < 1


@pytest.mark.parametrize("heading_error_deg", [0, 6])
def test_a_teammate_is_never_measured_when_the_target_is_absent(renderer, heading_error_deg):
    def mate(_):
        return EYE + np.array([14, 1, 1])

    scene = {"target": lambda _: AWAY, "other": mate, "heading_error": math.radians(heading_error_deg)}
    assert watch(renderer, 1, **scene)
    assert not watch(renderer, 1, teammate=True, **scene)


@pytest.mark.parametrize("kind", ["teammate", "stranger", "bird"])
def test_the_track_stays_on_the_target_while_something_crosses_it(renderer, kind):
    def intruder(t):
        return EYE + np.array([17, 7 - 5 * t, 1.4])

    scene = {"bird": intruder} if kind == "bird" else {"other": intruder, "teammate": kind == "teammate"}
    measured = watch(renderer, 3, **scene)
    assert len(measured) >= 24 and 29 in measured
    assert max(map(error_deg, measured.values())) < 1


def test_a_stranger_that_the_sweep_meets_first_is_not_taken_before_the_target_is_seen(renderer):
    def cue(_):
        return EYE + np.array([10, 0.5, 0.8])

    def target(t):
        return EYE + np.array([10, -2.2 - 0.3 * t, -0.8])

    def stranger(t):
        return EYE + np.array([10, 6.5 - 0.3 * t, 2.0])

    measured = watch(renderer, 1, target, other=stranger, cue=cue)
    assert len(measured) >= 3 and max(error_deg(each, target) for each in measured.values()) < 1


def test_a_twin_that_shares_the_target_s_box_in_passing_does_not_take_the_track(renderer):
    def twin(t):
        return crossing(t) + np.array([-1, 8 * (t - 0.75), -0.35])

    measured = watch(renderer, 1.4, other=twin, trusted_s=2)
    assert len(measured) >= 11 and 13 in measured
    assert max(map(error_deg, measured.values())) < 0.6


def test_after_2_s_behind_a_wall_the_target_is_found_within_1_s(renderer):
    def slow(t):
        return EYE + np.array([10, 0.8 * t - 1.9, 0.8])

    measured = watch(
        renderer, 4.9, slow, wall=EYE + np.array([5, 0, 0.4])
    )  # wholly hidden from 1.2 s to 3.55 s
    assert 5 in measured and not any(13 <= step <= 35 for step in measured)
    assert min(step for step in measured if step > 35) <= 45


@pytest.mark.parametrize("airframe", UNLIKE)
def test_after_a_loss_a_drone_of_another_colour_is_not_taken_for_the_target(renderer, airframe):
    def hidden_a_while(t):
        return AWAY if 1.25 < t < 2.75 else crossing(t)

    scene = {"unlike": {airframe: lambda t: EYE + np.array([9, -2.5, 1.5])}}
    assert watch(renderer, 0.3, lambda _: AWAY, **scene)  # it would be, by a camera that never saw the target
    measured = watch(renderer, 3.4, hidden_a_while, trusted_s=1.25, **scene)
    assert not any(13 <= step <= 27 for step in measured) and 33 in measured
    assert max(map(error_deg, measured.values())) < 1


def test_nor_is_one_that_passes_the_estimate_while_the_target_is_missed(renderer):
    def white(t):
        return crossing(t) + np.array([0, 0.3, 0.3]) if 1.25 < t < 1.55 else AWAY

    def target(t):
        return AWAY if 1.15 < t < 1.55 else crossing(t)

    measured = watch(renderer, 1.7, target, unlike={"white": white}, trusted_s=2)
    assert list(measured) == [*range(12), 16]


def test_a_track_that_slides_onto_another_colour_ends_until_the_estimate_insists(renderer):
    def target(t):
        return crossing(t) if t < 1.15 else AWAY

    def white(t):
        return AWAY if t < 1.15 else crossing(t)

    measured = watch(renderer, 3.7, target, unlike={"white": white}, trusted_s=4)
    assert not any(14 <= step <= 30 for step in measured) and {11, 35, 36} <= set(measured)


@pytest.mark.parametrize("fault", ["dropped", "repeated", "black"])
def test_bad_frames_give_no_measurement_and_no_wrong_rate(renderer, fault):
    good = []

    def camera(t, frame, optics):
        if 0.75 < t < 1.05:
            return {"dropped": None, "repeated": good[-1], "black": optics.expose(t, None)}[fault]
        good.append(frame)
        return frame

    measured = watch(renderer, 1.6, camera=camera)
    assert not {8, 9, 10} & set(measured)
    assert measured[11].rate is None
    assert max(rate_error_deg_s(measured[step]) for step in (12, 13, 14)) < 3


def test_a_drone_that_hovers_near_the_cue_is_preferred_to_one_that_passes_through_it(renderer):
    def cue(_):
        return EYE + np.array([10, 1.5, 1.5])

    def target(_):
        return EYE + np.array([10, 3.8, 2.2])

    def stranger(t):
        return cue(t) + np.array([0, 0.3 - 3 * t, 0])

    measured = watch(renderer, 1, target, other=stranger, cue=cue)
    assert measured and max(error_deg(each, target) for each in measured.values()) < 1

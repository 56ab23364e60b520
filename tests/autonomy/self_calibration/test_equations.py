"""The calibration's Jacobians against finite differences, its jump filter, and its messages."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation

from sttr_sitl.autonomy.messages import TARGET_SUBJECT, Mate, Message, Ray, Report, decode, encode
from sttr_sitl.autonomy.self_calibration.inbox import Batch, Inbox
from sttr_sitl.autonomy.self_calibration.jumps import JumpFilter
from sttr_sitl.autonomy.self_calibration.settings import PROFILES
from sttr_sitl.autonomy.self_calibration.states import Cameras, ErrorModel
from sttr_sitl.autonomy.self_calibration.update import Sightings, corrected_rays, linearise, update
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA
from sttr_sitl.core.stamped import Odometry
from sttr_sitl.sim.gauss_markov import GaussMarkov

REPORT = Report(
    (0.125, 0, 0), (0.5, 1, 0), (0, 0, 0.25), 0.03125, 2.0, (Ray(TARGET_SUBJECT, (0, 0, 1), 0.5, 0.25),)
)


def message(t, sender, report=REPORT):
    return Message(t, sender, (), (Mate(sender, t, 1, 2, 3, 4, 5, 6, 0.5, True),), (1.0,), report)


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_is_the_equations_derivative(seed):
    rng = np.random.default_rng(seed)
    places, target = rng.normal(0, 10, (3, 3)), rng.normal(0, 3, 3)
    observer, subject, of_target = np.array([0, 1, 2]), np.array([1, 0, 2]), np.array([False, False, True])
    attitudes = Rotation.from_rotvec(rng.normal(0, 1, (3, 3))).as_matrix()
    offsets = np.where(of_target[:, None], target, places[subject]) - places
    directions = np.einsum("mi,mij->mj", offsets / np.linalg.norm(offsets, axis=1, keepdims=True), attitudes)
    cameras = Cameras(places, rng.normal(0, 3, (3, 3)), attitudes, rng.normal(0, 1, (3, 3)), np.zeros(3))
    others = places[subject] * ~of_target[:, None], rng.normal(0, 3, (3, 3))
    seen = Sightings(
        observer, subject, of_target, cameras, directions, *others, np.full(3, 12.0), np.ones((3, 3))
    )
    point = np.append(np.zeros(34), target)

    def equations(x):
        return linearise(seen, corrected_rays(seen, x[:34]), x[:34], x[34:])

    values, jacobian = equations(point)
    numeric = approx_fprime(point, lambda x: equations(x)[0].ravel(), 1e-7)
    assert values[:, :2] == pytest.approx(0, abs=1e-9)
    assert jacobian.reshape(9, 37) == pytest.approx(numeric, abs=1e-5)


@pytest.mark.parametrize("profile", ["gps", "poor"])
@pytest.mark.parametrize("over_steps", [1, 10])
def test_a_jump_is_taken_out_and_wandering_is_not(profile, over_steps):
    sheet, jump = PROFILES[profile], np.array([12.0, -9, 0])
    jumps, velocity = JumpFilter(sheet), np.array([5.0, 0, 0])
    wander = GaussMarkov(sheet.position_sigmas_m, sheet.position_memory_s, 0.1, np.random.default_rng(0))
    for step in range(1000):
        steady = velocity * step / 10 + wander.step()
        reported = steady + jump * min(max(step - 900, 0) / over_steps, 1)
        left = jumps.smooth(Odometry(step / 10, reported, velocity, np.eye(3))).position - steady
        assert step > 900 or not left.any()
    assert np.linalg.norm(left[:2]) < 2 * np.sqrt(jumps.variance_m2) < np.linalg.norm(jump) / 2


def test_a_report_survives_the_trip_and_a_senseless_one_is_refused():
    assert decode(encode(message(1.0, 1)), 3) == message(1.0, 1)
    for ray in (Ray(1, (0, 0, 1), 0.5, 0.25), Ray(3, (0, 0, 1), 0.5, 0.25), Ray(2, (0, 0, 1), 0.5, 0.0)):
        assert decode(encode(message(1.0, 1, REPORT._replace(rays=(ray,)))), 3) is None


def test_late_and_repeated_reports_come_out_once_with_those_of_their_moment():
    inbox, moments = Inbox(0.1), []
    inbox.add(message(-0.3, 1, None), 0.0)
    for step in range(10):
        now = step / 10
        for each in (message(now, 0), *[message((step - 2) / 10, 1)] * 2 * (step >= 2)):
            inbox.add(each, now)
        moments += [[(each.t, each.sender) for each in moment] for moment in inbox.moments(now)]
    assert moments == [[(step / 10, 0), (step / 10, 1)] for step in range(8)]


def teammates_seen(places, subjects, directions):
    """Sightings by level cameras that look east from `places`, where observer i is at `places[i]`."""
    count = len(places)
    attitudes = np.tile(BODY_FROM_FORWARD_CAMERA, (count, 1, 1))
    still = np.zeros((count, 3))
    directions = np.array(directions) / np.linalg.norm(directions, axis=1, keepdims=True)
    return Sightings(
        observer=np.arange(count),
        subject=np.array(subjects),
        of_target=np.zeros(count, bool),
        cameras=Cameras(places, still, attitudes, still, np.zeros(count)),
        direction=directions @ BODY_FROM_FORWARD_CAMERA,
        subject_position=places[subjects],
        subject_velocity=still,
        size_range_m=np.full(count, 15.0),
        sigmas=np.tile([0.003, 0.003, 0.1], (count, 1)),
    )


def test_an_iteration_that_runs_off_leaves_the_prior_as_it_was():
    prior = np.diag(ErrorModel(replace(PROFILES["gps"], position_sigma_m=20), 3).variances)
    rng = np.random.default_rng(0)
    failures = 0
    for _ in range(20):
        seen = teammates_seen(rng.normal(0, 10, (3, 3)), [1, 2, 0], rng.normal(0, 1, (3, 3)))
        posterior = update(np.zeros(34), lambda state: prior * (1 + np.abs(state).max()), seen)
        if posterior.rejected.all():
            failures += 1
            assert posterior.covariance[:34, :34] == pytest.approx(prior)
            assert not posterior.linearised_at.any()
    assert failures


def test_a_batch_keeps_each_cameras_newest_teammates_and_the_best_moment_of_the_target():
    def reporting(t, sender, *subjects):
        return message(
            t, sender, REPORT._replace(rays=tuple(Ray(each, (0, 0, 1), 0.5, 0.25) for each in subjects))
        )

    batch = Batch()
    batch.add([reporting(0.1, 0, TARGET_SUBJECT, 1, 2), reporting(0.1, 1, TARGET_SUBJECT)])
    batch.add([reporting(0.2, 0, TARGET_SUBJECT, 1)])
    kept = {each.pair: each.message.t for each in batch.rays}
    assert kept == {(0, TARGET_SUBJECT): 0.1, (1, TARGET_SUBJECT): 0.1, (0, 1): 0.2, (0, 2): 0.1}


def target_seen(*, rises_m, size_ranges_m):
    """Three cameras 10 m from the origin. Each looks at a point so far above it, and sees so large a box."""
    places = np.array([[-10.0, 0, 0], [-5, 8.66, 0], [-5, -8.66, 0]])
    seen = teammates_seen(places, [0, 1, 2], np.outer(rises_m, [0, 0, 1]) - places)
    return replace(
        seen,
        of_target=np.ones(3, bool),
        subject_position=np.zeros((3, 3)),
        size_range_m=np.array(size_ranges_m, float),
        sigmas=np.tile([0.003, 0.003, np.inf], (3, 1)),
    )


@pytest.mark.parametrize(
    ("size_ranges_m", "rejected"),
    [((3, 10, 10), [True, False, False]), ((9, 11, 10), [False] * 3), ((22, 19, 20), [False] * 3)],
    ids=["one is too large", "all fit", "the assumed size is wrong"],
)
def test_a_box_of_the_wrong_size_does_not_move_its_camera_to_meet_the_others(size_ranges_m, rejected):
    prior = np.diag(ErrorModel(PROFILES["gps"], 3).variances)
    posterior = update(
        np.zeros(34), lambda _: prior, target_seen(rises_m=[4, 0, 0], size_ranges_m=size_ranges_m)
    )
    assert posterior.rejected.tolist() == rejected and posterior.fixes_target
    assert (abs(posterior.mean[2]) < 0.01) == rejected[0]

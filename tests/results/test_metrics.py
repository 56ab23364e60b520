import math
from dataclasses import replace

import numpy as np
import pytest

from sttr_sitl.core.geometry.frames import from_euler
from sttr_sitl.scenario.metrics import METRICS
from sttr_sitl.sim.truth import TARGET
from tests.paths import ROOT
from tests.results import flights
from tests.results.flights import PURSUIT_START, edit, scenario, steps, write

SETTINGS = scenario()
FLIGHT = list(steps(SETTINGS))
SAMPLES = 3 * 40


def shifted(pixels):
    return lambda output: replace(
        output.sighting, box=replace(output.sighting.box, u=output.sighting.box.u + pixels)
    )


def test_known_errors_give_their_metrics(tmp_path):
    summary = write(tmp_path, shadowed := scenario("estimator.shadows=stt"), steps(shadowed))
    pursuit = [step for step in FLIGHT if step.phase == "pursuit"]
    ranges = [
        math.dist(s.truth[TARGET].position, s.truth[name].position) for s in pursuit for name in s.outputs
    ]
    # Two velocities on a circle, a delay apart, differ by a chord.
    chord = (
        2 * flights.RADIUS_M * flights.TURN_RAD_S * math.sin(flights.TURN_RAD_S * flights.VELOCITY_LAG_S / 2)
    )
    expected = {
        "position_rmse_m": 0.3,
        "velocity_rmse_m_s": chord,
        "velocity_lag_s": flights.VELOCITY_LAG_S,
        "standoff_rmse_m": math.sqrt(sum((r - 10) ** 2 for r in ranges) / SAMPLES),
        "tracked_fraction": 1,
        "wrong_target_fraction": 0,
        "min_separation_m": min(ranges),
        "min_target_distance_m": min(ranges),
        "min_observer_separation_m": 10 * math.sqrt(3),
        "following_fraction": 1,
        "median_bearing_error_deg": 0,
        "median_rate_error_deg_s": 0,
        "longest_gap_s": 0,
        "shadows.stt.position_rmse_m": math.sqrt(3),
        "shadows.stt.velocity_lag_s": flights.VELOCITY_LAG_S,
    }
    assert {name: summary.metrics[name] for name in expected} == pytest.approx(expected, abs=0.003)
    assert summary.passed and summary.pursuit_s == pytest.approx((1.0, 4.9))


def test_untrusted_estimates_count_and_the_gate_says_when(tmp_path):
    def off_by(metres):
        return lambda output: replace(
            output.estimate,
            position=output.estimate.position - flights.POSITION_ERROR + (metres, 0, 0),
            trusted=False,
        )

    flight = edit(edit(FLIGHT, [3], "obs0", estimate=off_by(4)), range(20, 30), "obs1", estimate=off_by(3))
    summary = write(tmp_path, SETTINGS, flight)
    (gate,) = summary.failed_gates
    assert gate.value == pytest.approx(math.sqrt((16 + 10 * 9 + 109 * 0.09) / SAMPLES))
    assert (gate.name, gate.failed_at_s, summary.passed) == ("position_rmse_m", pytest.approx(3.0), False)
    assert summary.metrics["trusted_fraction"] == pytest.approx(109 / SAMPLES)


def test_one_estimate_that_is_not_a_number_fails_the_gate(tmp_path):
    flight = edit(FLIGHT, [7], "obs2", estimate=lambda o: replace(o.estimate, position=np.full(3, np.nan)))
    (gate,) = write(tmp_path, SETTINGS, flight).failed_gates
    assert (gate.name, gate.value, gate.failed_at_s) == ("position_rmse_m", None, pytest.approx(1.7))


def test_no_data_fails_its_gate(tmp_path):
    flight = FLIGHT
    for name in SETTINGS.observers.names:
        flight = edit(flight, range(40), name, estimate=None, measurement=None, sighting=None)
    summary = write(tmp_path, SETTINGS, flight)
    failed = {gate.name: gate.value for gate in summary.failed_gates}
    assert failed == {"position_rmse_m": None, "velocity_rmse_m_s": None, "tracked_fraction": 0}
    assert (summary.metrics["wrong_target_fraction"], summary.metrics["longest_gap_s"]) == (None, 4)


def test_a_stalled_computer_is_not_tracking_but_a_landing_observer_is_left_out(tmp_path):
    flight = edit(FLIGHT, range(30, 40), "obs2", state="land", measurement=None, sighting=None)
    for name, during in (("obs0", range(5, 17)), ("obs2", range(35, 40))):
        for index in (PURSUIT_START + i for i in during):
            kept = {
                field: {n: v for n, v in getattr(flight[index], field).items() if n != name}
                for field in ("sensors", "outputs")
            }
            flight[index] = replace(flight[index], **kept)
    metrics = write(tmp_path, SETTINGS, flight).metrics
    assert (metrics["tracked_fraction"], metrics["longest_gap_s"]) == pytest.approx((98 / 110, 1.2))


def test_a_heading_bias_is_a_bearing_error_and_not_a_wrong_target(tmp_path):
    def turned(output):
        return replace(
            output.measurement, bearing=from_euler(0, 0, math.radians(12)) @ output.measurement.bearing
        )

    flight = edit(edit(FLIGHT, range(40), "obs0", measurement=turned), range(40), "obs1", measurement=turned)
    metrics = write(tmp_path, SETTINGS, flight).metrics
    assert metrics["wrong_target_fraction"] == 0
    assert metrics["median_bearing_error_deg"] == pytest.approx(12 * math.cos(math.atan(0.2)), abs=0.2)


@pytest.mark.parametrize("angle_deg", [0, -9, 9])
def test_a_box_beside_the_target_is_wrong_however_the_camera_is_misaligned(tmp_path, angle_deg):
    flight, turn = (
        edit(FLIGHT, range(10), "obs0", sighting=shifted(30)),
        from_euler(0, 0, math.radians(angle_deg)),
    )
    for index, step in enumerate(flight):
        said = {n: replace(s, body_from_camera=turn @ s.body_from_camera) for n, s in step.sensors.items()}
        flight[index] = replace(step, sensors=said)
    faults = f"faults=[{{kind: camera-misaligned, angle_deg: {angle_deg}, start_s: -1}}]"
    metrics = write(tmp_path, scenario(faults), flight).metrics
    assert (metrics["wrong_target_fraction"], 1 - metrics["tracked_fraction"]) == pytest.approx(
        [10 / SAMPLES] * 2
    )


def test_a_believed_size_does_not_decide_what_counts_as_the_target(tmp_path):
    flight = edit(FLIGHT, range(10), "obs0", sighting=shifted(70))
    metrics = write(tmp_path, scenario("perception.target_size_m=20"), flight).metrics
    assert metrics["wrong_target_fraction"] == pytest.approx(10 / SAMPLES)


def test_the_relative_error_leaves_out_a_common_offset_and_misleads_past_3_m(tmp_path):
    def moved(offset, trusted=True):
        return lambda out: replace(out.estimate, position=out.estimate.position + offset, trusted=trusted)

    flight, common = FLIGHT, np.array([5.0, -2, 1])
    for name in ("obs0", "obs1", "obs2"):
        own = FLIGHT[0].truth[name].position + common
        flight = edit(flight, range(40), name, estimate=moved(common), position=own)
    metrics = write(tmp_path / "common", SETTINGS, flight).metrics
    assert metrics["position_rmse_m"] > 5
    assert (metrics["relative_position_rmse_m"], metrics["misleading_fraction"]) == pytest.approx((0.3, 0))
    flight = edit(flight, range(6), "obs0", estimate=moved((3, 0, 0)))
    flight = edit(flight, range(9), "obs1", estimate=moved((3, 0, 0), trusted=False))
    assert write(tmp_path / "off", SETTINGS, flight).metrics["misleading_fraction"] == pytest.approx(
        6 / SAMPLES
    )


def test_a_box_on_a_teammate_just_behind_the_target_is_wrong(tmp_path):
    flight = edit(FLIGHT, [0], "obs0", sighting=shifted(12))
    step = flight[PURSUIT_START]
    box, eye = step.outputs["obs0"].sighting.box, step.outputs["obs0"].measurement.position
    ray = (
        step.truth["obs0"].world_from_body
        @ SETTINGS.camera.body_from_camera()
        @ SETTINGS.camera.model().ray(box.u, box.v)
    )
    assert write(tmp_path / "alone", SETTINGS, flight).metrics["wrong_target_fraction"] == 0
    flight[PURSUIT_START] = replace(
        step, truth={**step.truth, "obs1": replace(step.truth["obs1"], position=eye + 20 * ray)}
    )
    flight = edit(flight, [0], "obs1", measurement=None)
    assert write(tmp_path / "behind", SETTINGS, flight).metrics["wrong_target_fraction"] == 1 / (SAMPLES - 1)


def test_a_near_miss_at_take_off_shows_only_in_the_flight_separation(tmp_path):
    first = FLIGHT[0]
    beside = replace(first.truth["obs1"], position=first.truth["obs0"].position + np.array([0, 1.5, 0]))
    metrics = write(
        tmp_path, SETTINGS, [replace(first, truth={**first.truth, "obs1": beside}), *FLIGHT[1:]]
    ).metrics
    assert metrics["min_flight_separation_m"] == 1.5 and metrics["min_separation_m"] > 8


def test_links_count_lost_and_late_packets(tmp_path):
    def radio(index, step):
        arrival = [None, step.t + 0.031, step.t + 0.03, step.t][index % 4]
        return replace(step, packets=(replace(step.packets[0], arrival_t=arrival), *step.packets[1:]))

    summary = write(tmp_path, SETTINGS, [radio(*item) for item in enumerate(FLIGHT)])
    assert [tuple(vars(link).values()) for link in summary.links[:2]] == [
        ("obs0", "obs1", 40, 10, 10),
        ("obs0", "obs2", 40, 0, 0),
    ]
    assert summary.metrics["late_packet_fraction"] == 10 / 240


@pytest.mark.parametrize(
    ("gate", "value", "failed_at_s"),
    [
        ("min: 0.5, start_s: 1, end_s: 2, observers: obs1", 0, 2.0),
        ("min: 0.5, start_s: 1, end_s: 2", 2 / 3, None),
        ("min: 1, start_s: 2", 1, None),
        ("max: 0.9, end_s: 1", 1, 1.0),
        ("min: 0, start_s: 60", None, None),
    ],
)
def test_extra_gates_judge_their_window_and_observers(tmp_path, gate, value, failed_at_s):
    flight = edit(FLIGHT, range(10, 20), "obs1", measurement=None)
    summary = write(tmp_path, scenario(f"gates.extra=[{{metric: tracked_fraction, {gate}}}]"), flight)
    assert (summary.gates[-1].value, summary.gates[-1].failed_at_s) == pytest.approx((value, failed_at_s))
    assert summary.passed == (value is not None and failed_at_s is None)


def test_the_real_time_factor_is_over_the_pursuit_alone(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("sttr_sitl.results.writer.time.perf_counter", lambda: now[0])

    def paced():
        for step in FLIGHT:
            now[0] += 0.025 if step.phase == "pursuit" else 9.0
            yield step

    assert write(tmp_path, SETTINGS, paced()).metrics["real_time_factor"] == pytest.approx(4)


def test_the_manual_defines_every_metric():
    manual = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    assert [name for name in METRICS if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("obstacle", "distance_m"),
    [
        ("{kind: tree, centre_m: [10, 5], radius_m: 2, top_m: 30}", 3),
        ("{kind: building, centre_m: [15, 0], size_m: [4, 4], top_m: 8}", 5),
        ("{kind: building, centre_m: [11, 0], size_m: [6, 6], top_m: 30}", -2),
    ],
)
def test_the_distance_to_an_obstacle_is_to_its_volume_and_is_gated_at_zero(tmp_path, obstacle, distance_m):
    far = "{kind: mast, centre_m: [90, 0], radius_m: 1, top_m: 30}"
    summary = write(tmp_path, scenario(f"world.obstacles=[{far}, {obstacle}]"), FLIGHT)  # obs0: (10, 0, 12)
    assert summary.metrics["min_obstacle_distance_m"] == pytest.approx(distance_m)
    assert summary.passed == (distance_m > 0)


def test_a_mast_that_is_passed_between_two_steps_of_the_landing_counts(tmp_path):
    *flight, last = FLIGHT
    moved = replace(last.truth["obs0"], position=np.array([12.0, 0, 12]))
    flight.append(replace(last, truth={**last.truth, "obs0": moved}))
    mast = "world.obstacles=[{kind: mast, centre_m: [11, 0.3], radius_m: 0.1, top_m: 30}]"
    assert write(tmp_path, scenario(mast), flight).metrics["min_obstacle_distance_m"] == pytest.approx(0.2)


def test_the_distance_from_a_fence_with_a_notch_is_to_the_notch(tmp_path):
    """The first observer stands at (10, 0), and the notch reaches in to (13, 0)."""
    corners = [[-30, -30], [30, -30], [30, -9], [13, 0], [30, 9], [30, 30], [-30, 30]]
    settings = scenario(f"safety.fence_corners_m={corners}")
    assert write(tmp_path, settings, steps(settings)).metrics["min_fence_distance_m"] == pytest.approx(3)

"""A made-up flight whose errors are known exactly: a target on a circle, and observers fixed around it."""

import math
from dataclasses import replace

import cv2
import numpy as np

from sttr_sitl.autonomy.observer import Output
from sttr_sitl.autonomy.pursuit.mission import MissionState
from sttr_sitl.core.geometry.frames import from_euler, unit
from sttr_sitl.core.stamped import (
    Detection,
    Estimate,
    Frame,
    Gyro,
    Measurement,
    Odometry,
    Sensors,
    Setpoint,
    Sighting,
)
from sttr_sitl.results.step import Phase, Step
from sttr_sitl.results.writer import RunWriter
from sttr_sitl.scenario.load import load_scenario
from sttr_sitl.sim.radio import Packet
from sttr_sitl.sim.truth import TARGET, TrueState

PERIOD_S = 0.1
PURSUIT_START = 10
"""The step at which the pursuit begins."""
POSITION_ERROR = np.array([0.1, -0.2, 0.2])
VELOCITY_LAG_S = 0.15
TURN_RAD_S, RADIUS_M = 0.8, 2.0


def scenario(*overrides):
    return load_scenario("figure-eight", ["network.wait_s=0.03", *overrides])


def target(t):
    c, s = math.cos(TURN_RAD_S * t), math.sin(TURN_RAD_S * t)
    return np.array([RADIUS_M * c, RADIUS_M * s, 10.0]), RADIUS_M * TURN_RAD_S * np.array([-s, c, 0.0])


def station(index, count):
    angle = math.tau * index / count
    position = np.array([10 * math.cos(angle), 10 * math.sin(angle), 12.0])
    return TrueState(position, np.zeros(3), from_euler(0.0, 0.0, angle + math.pi))


def picture(t, camera, u, v):
    """A dark disc on the target, over a background whose brightness tells the time."""
    image = np.full((camera.height, camera.width, 3), (120 + round(t * 10) % 100, 170, 230), np.uint8)
    cv2.circle(image, (round(u), round(v)), 8, (20, 20, 20), -1)
    jpeg = cv2.imencode(".jpg", image[..., ::-1])[1]
    return Frame(t, cv2.imdecode(jpeg, cv2.IMREAD_COLOR)[..., ::-1], jpeg.tobytes())


def observe(settings, name, own, t, frames):
    camera, mount = settings.camera.model(), settings.camera.body_from_camera()
    eye = own.position + own.world_from_body @ np.array(settings.camera.offset_m)

    def pixel(at):
        return camera.pixel((own.world_from_body @ mount).T @ (target(at)[0] - eye))

    (u, v), (position, velocity) = pixel(t).tolist(), target(t - PERIOD_S / 2)
    bearing = unit(position - eye)
    rate = (velocity - bearing * (bearing @ velocity)) / np.linalg.norm(position - eye)
    box = Detection(u, v, 20.0, 12.0, 0.9)
    estimate = Estimate(
        t, target(t)[0] + POSITION_ERROR, target(t - VELOCITY_LAG_S)[1], True, 0.8, np.eye(6) / 30
    )
    output = Output(
        state=MissionState.FOLLOW,
        reason="the estimate is trusted",
        setpoint=Setpoint(np.zeros(3), 0.1),
        detections=(box, Detection(40.0, 50.0, 9.0, 7.0, 0.4)),
        sighting=Sighting(box, 0.5, pixel(t) - pixel(t - PERIOD_S), 0.3),
        measurement=Measurement(
            t, name, eye, own.velocity, unit(target(t)[0] - eye), rate, PERIOD_S / 2, 1e-3
        ),
        estimate=estimate,
        shadows={
            shadow: replace(estimate, position=target(t)[0] + 1.0) for shadow in settings.estimator.shadows
        },
    )
    gyro = Gyro(t - np.linspace(0.096, 0, 25), np.random.default_rng(round(t * 10)).normal(0, 1e-3, (25, 3)))
    odometry = Odometry(t - 0.01, own.position, own.velocity, own.world_from_body)
    return Sensors(t, odometry, gyro, mount, picture(t, camera, u, v) if frames else None), output


def steps(settings, pursuit=40, frames=False):
    """Ten steps of take-off and search, the pursuit, and five of landing."""
    names = settings.observers.names
    phases = ["takeoff"] * 5 + ["search"] * 5 + ["pursuit"] * pursuit + ["landing"] * 5
    for index, phase in enumerate(phases):
        t = index * PERIOD_S
        truth = {name: station(i, len(names)) for i, name in enumerate(names)}
        seen = {name: observe(settings, name, own, t, frames) for name, own in truth.items()}
        if phase in ("takeoff", "landing"):
            idle = Output(MissionState.TAKEOFF if phase == "takeoff" else MissionState.LAND, "ordered", None)
            seen = {name: (replace(sensors, frame=None), idle) for name, (sensors, _) in seen.items()}
        packets = tuple(Packet(a, b, t, t + 0.02, 120) for a in names for b in names if a != b)
        truth[TARGET] = TrueState(*target(t), np.eye(3))
        yield Step(
            t,
            Phase(phase),
            truth,
            {n: s for n, (s, _) in seen.items()},
            {n: o for n, (_, o) in seen.items()},
            packets,
        )


def edit(flight, during, name, **changes):
    """Change one observer's output in some steps of the pursuit. A callable is given the output."""
    flight = list(flight)
    for index in during:
        step = flight[PURSUIT_START + index]
        output = step.outputs[name]
        values = {key: change(output) if callable(change) else change for key, change in changes.items()}
        flight[PURSUIT_START + index] = replace(
            step, outputs={**step.outputs, name: replace(output, **values)}
        )
    return flight


def write(folder, settings, flight, error=None, record=False):
    writer = RunWriter(folder, settings, "builtin", settings.camera.model(), record=record)
    for step in flight:
        writer.add(step)
    return writer.finish(error)

"""Small exact scenes: fixed cameras and a target in a straight line."""

import numpy as np

from sttr_sitl.autonomy.estimation.estimator import stack
from sttr_sitl.autonomy.estimation.node import Node, as_view
from sttr_sitl.autonomy.estimation.settings import EstimatorSettings
from sttr_sitl.core.stamped import Measurement

CAMERAS = {"a": np.array([20.0, 0, 3]), "b": np.array([-8.0, 18, 6]), "c": np.array([-10.0, -17, 0])}
START, VELOCITY = np.array([-4.0, -2, 8]), np.array([1.0, 0.5, 0.1])
STILL = np.zeros(3)


def line(t):
    return START + VELOCITY * t


def measure(t, name, position=None, path=line, rate_age_s=0.0, velocity=STILL):
    """The rate is a difference of bearings, so it owes nothing to the estimators' equations."""
    position = CAMERAS[name] if position is None else position

    def bearing(at):
        offset = path(at) - position - velocity * (at - t)
        return offset / np.linalg.norm(offset)

    rate = (bearing(t - rate_age_s + 1e-4) - bearing(t - rate_age_s - 1e-4)) / 2e-4
    return Measurement(t, name, position, velocity, bearing(t), rate, rate_age_s)


def views_of(measurements, t):
    return stack([as_view(each, index, 0, 0.1, True) for index, each in enumerate(measurements)], t, 0)


def nodes_for(name, **settings):
    chosen = EstimatorSettings(**{"name": name, "bearing_sigma_deg": 0.5, "rate_sigma_deg_s": 0.5} | settings)
    return {each: Node(each, list(CAMERAS), chosen) for each in CAMERAS}


def fly(nodes, times, see=measure, deliver=lambda t, payloads: payloads):
    """Observer a's estimates. `deliver` stands for the radio between the others and a."""
    estimates = []
    for t in times:
        sent = {name: node.outgoing(t, CAMERAS[name], STILL, see(t, name)) for name, node in nodes.items()}
        for name, node in nodes.items():
            others = [payload for sender, payload in sent.items() if sender != name]
            estimate = node.update(t, deliver(t, others) if name == "a" else others)
            if name == "a":
                estimates.append(estimate)
    return estimates


def ticks(end_s, step_s=0.1):
    return [round(step * step_s, 6) for step in range(1, round(end_s / step_s) + 1)]


def miss_m(estimate, path=line):
    return np.linalg.norm(estimate.position - path(estimate.t))

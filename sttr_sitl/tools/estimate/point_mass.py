"""Point-mass models of two real uses, for developing estimators without a simulator."""

import math

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from sttr_sitl.core.stamped import Array
from sttr_sitl.tools.estimate.draws import STEP_S, Draws, across, bearing_and_rate, step_times, unit

APPROACH_S = 8.0
"""In `pursuit_draws` the target hovers for this long while the observers take their places."""


def pursuit_draws(runs: int, seed: int, heading_sigma_deg: float = 0.9, duration_s: float = 38.0) -> Draws:
    """Three observers 10 m from a target on a 28 × 12 m eight at up to 5.8 m/s, with errors like PX4's.

    The heading error has a time constant of a minute, and one observer in ten has its height wrong by 0.35 m.
    """
    random = np.random.default_rng(seed)
    times = step_times(duration_s)
    shape = (runs, len(times), 3, 3)
    flown = np.maximum(times - APPROACH_S, 0)
    phase = 5.8 / math.hypot(14, 12) * (flown - 1.5 * (1 - np.exp(-flown / 1.5)))
    target = np.stack([14 * np.sin(phase), 6 * np.sin(2 * phase), 10 + 2 * np.sin(phase)], axis=-1)
    truth = np.broadcast_to(_with_velocity(target[None]), (runs, len(times), 6))

    around = random.uniform(0, 2 * np.pi, (runs, 1, 1)) + np.arange(3) * 2 * np.pi / 3
    up = math.radians(12)
    places = (
        10 * math.cos(up) * np.stack([np.cos(around), np.sin(around), 0 * around + math.tan(up)], axis=-1)
    )
    approach = (random.normal(0, 2, (runs, 1, 3, 3)) + np.array([0, 0, 4])) * np.exp(-times / 2)[
        :, None, None
    ]
    following = target[0] + _low_pass((target - target[0])[None], 0.2)
    observers = _with_velocity(following[:, :, None] + places + approach)
    bearing, _ = bearing_and_rate(truth, observers[..., :3], observers[..., 3:])

    attitude = _gauss_markov(random, shape, 2.0) * math.radians(0.1)
    attitude[..., 2] = _gauss_markov(random, shape[:-1], 60.0) * math.radians(heading_sigma_deg)
    error = Rotation.from_rotvec(attitude.reshape(-1, 3))
    rate = error.apply(np.diff(bearing, axis=1, prepend=bearing[:, :1]).reshape(-1, 3) / STEP_S).reshape(
        shape
    )
    bearing = unit(
        error.apply(bearing.reshape(-1, 3)).reshape(shape) + random.normal(0, math.radians(0.1), shape)
    )
    rate = across(rate + random.normal(0, math.radians(0.5), shape), bearing)
    velocity = np.diff(observers[..., :3], axis=1, prepend=observers[:, :1, :, :3]) / STEP_S
    position = observers[..., :3] + 0.03 * _gauss_markov(random, shape, 3.0)
    position[..., 2] += 0.35 * (random.random((runs, 1, 3)) < 0.1)
    return Draws(
        truth, position, velocity + 0.03 * _gauss_markov(random, shape, 0.5), bearing, rate, STEP_S / 2
    )


def ground_draws(runs: int, seed: int, duration_s: float = 60.0) -> Draws:
    """Four fixed cameras 40 to 90 m from a piloted drone. Each loses sight of it a third of the time."""
    random = np.random.default_rng(seed)
    times = step_times(duration_s)
    shape = (runs, len(times), 4, 3)
    position, velocity, commanded, acceleration = np.zeros((4, runs, 3))
    states = []
    for _ in times:
        wanted = random.normal(0, [4, 4, 1], (runs, 3)) * (random.random((runs, 1)) < 0.8) - position / 8
        commanded = np.where(random.random((runs, 1)) < STEP_S / 3, wanted, commanded)
        acceleration = acceleration + STEP_S / 0.4 * (np.clip(commanded - velocity, -4, 4) - acceleration)
        position = position + STEP_S * (velocity + STEP_S / 2 * acceleration)
        velocity = velocity + STEP_S * acceleration
        states.append(np.concatenate([position, velocity], axis=-1))
    truth = np.stack(states, axis=1)

    around = (np.arange(4) + random.uniform(0, 1, (runs, 1, 4))) * np.pi / 2
    ring = random.uniform(40, 90, (runs, 1, 4, 1)) * np.stack(
        [np.cos(around), np.sin(around), 0 * around], -1
    )
    cameras = np.broadcast_to(ring - np.array([0, 0, 25]), shape)
    still = np.zeros(shape)
    bearing, rate = bearing_and_rate(truth, cameras, still)
    bearing = unit(
        bearing + math.radians(0.1) * (random.normal(size=shape) + _gauss_markov(random, shape, 5.0))
    )
    rate = across(rate + random.normal(0, math.radians(0.4), shape), bearing)
    hidden = (_low_pass(_gauss_markov(random, (*shape[:-1], 1), 3.0), 1.0) > 0.37) & (times > 1)[
        :, None, None
    ]
    return Draws(truth, cameras, still, np.where(hidden, np.nan, bearing), rate)


def _with_velocity(positions: Array) -> Array:
    """Append the velocity, by central differences along axis 1: (runs, steps, ..., 3) becomes (..., 6)."""
    return np.concatenate([positions, np.gradient(positions, STEP_S, axis=1)], axis=-1)


def _low_pass(values: Array, time_constant_s: float) -> Array:
    """A first-order low-pass filter along axis 1, starting from zero."""
    kept = math.exp(-STEP_S / time_constant_s)
    return lfilter([1 - kept], [1, -kept], values, axis=1)


def _gauss_markov(random: np.random.Generator, shape: tuple[int, ...], time_constant_s: float) -> Array:
    """A stationary Gauss-Markov process of unit variance along axis 1."""
    kept = math.exp(-STEP_S / time_constant_s)
    noise = random.normal(size=shape)
    noise[:, 1:] *= math.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], noise, axis=1)

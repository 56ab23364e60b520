"""The paper's simulation: circling observers, two target paths, and its noise."""

import math
from collections.abc import Callable

import numpy as np

from sttr_sitl.core.stamped import Array
from sttr_sitl.tools.estimate.draws import Draws, across, bearing_and_rate, step_times, unit

DURATION_S = 40.0
"""Two laps of either path."""
BOX_M = np.array([80.0, 80.0, 40.0])
"""The space that holds the centres of the observers' circles. Section VI-A."""
OBSERVER_SPEED_M_S = 7.0
TURN_RATES = (0.3, 0.5)
"""In rad/s. The paper says only that the observers circle at different rates, and gives no speed."""
BEARING_SIGMA = math.radians(5.7)
"""In rad. Section VI-A."""
RATE_SIGMA = math.hypot(math.radians(4.6), math.radians(1.1))
"""In rad/s on each axis: the flow's noise and the gyro's. Section VI-A."""


def eight(t: Array) -> Array:
    """The states (n, 6) at times `t` (n,) of v = 10 [-sin(πt/10), cos(πt/5), 0] m/s, about the origin."""
    phase = np.pi * t / 10
    zero = np.zeros_like(t)
    position = [100 / np.pi * np.cos(phase), 50 / np.pi * np.sin(2 * phase), zero]
    return np.stack([*position, -10 * np.sin(phase), 10 * np.cos(2 * phase), zero], axis=-1)


def square(t: Array) -> Array:
    """States (n, 6) at times `t` (n,): 8 m/s from (20, 20, 0) towards -y, turning right after every 5 s."""
    corners = 20.0 * np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])
    side = np.ceil(t / 5.0) - 1
    since = t - 5.0 * side
    start = corners[side.astype(int) % 4]
    velocity = (corners[(side.astype(int) + 1) % 4] - start) / 5.0
    return np.concatenate([start + since[:, None] * velocity, velocity], axis=-1)


PATHS: dict[str, Callable[[Array], Array]] = {"eight": eight, "square": square}


def paper_draws(
    path: str, layouts: int, seed: int, observers: int = 6, duration_s: float = DURATION_S
) -> Draws:
    """Simulate random layouts of observers. Layout i is the same however many there are, on either path."""
    times = step_times(duration_s)
    truth = PATHS[path](times)
    runs = [_layout(np.random.default_rng([seed, run]), times, truth, observers) for run in range(layouts)]
    position, velocity, bearing, rate = np.stack(runs, axis=1)
    return Draws(np.broadcast_to(truth, (layouts, *truth.shape)), position, velocity, bearing, rate)


def _layout(random: np.random.Generator, times: Array, truth: Array, count: int) -> Array:
    """Position, velocity, noisy bearing and noisy rate of `count` observers, (4, steps, count, 3)."""
    centres = random.uniform(-0.5, 0.5, (count, 3)) * BOX_M
    turn = random.uniform(*TURN_RATES, count) * random.choice([-1, 1], count)
    phase = random.uniform(0, 2 * np.pi, count) + times[:, None] * turn
    cos = np.cos(phase)
    sin = np.sin(phase)
    zero = np.zeros_like(phase)
    position = centres + OBSERVER_SPEED_M_S / turn[:, None] * np.stack([cos, sin, zero], axis=-1)
    velocity = OBSERVER_SPEED_M_S * np.stack([-sin, cos, zero], axis=-1)

    bearing, rate = bearing_and_rate(truth, position, velocity)
    angle = random.normal(0, BEARING_SIGMA, (*phase.shape, 1))
    bearing = np.cos(angle) * bearing + np.sin(angle) * unit(across(random.normal(size=rate.shape), bearing))
    rate = across(rate + random.normal(0, RATE_SIGMA, rate.shape), bearing)
    return np.stack([position, velocity, bearing, rate])

"""Finds the steps that PX4's estimator makes when it resets, which the vehicle never flew.

At a reset PX4 adds one to a counter, and publishes the size of that latest step alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from sttr_sitl.core.geometry.frames import length
from sttr_sitl.core.stamped import Array
from sttr_sitl.formats.px4.topic import Rows, Topic

_COUNTER_WRAP = 256
"""The counters are uint8."""
_SHORT_GAP_S = 1.0
"""Over this time, the logged velocity predicts the next position to well within a metre."""
_SLACK_M, _SLACK_M_S2 = 1.0, 1.0
"""How far that prediction may miss: a fixed part, and a part that grows with the gap squared."""
_NOTED_M, _NOTED_DEG = 0.05, 0.2
"""Smaller resets are in most logs, and are below the noise of a position or a bearing."""


@dataclass(frozen=True)
class Reset:
    """A step in the estimate, first seen at time `t`."""

    t: float
    quantity: str
    size: float
    unit: str

    @property
    def matters(self) -> bool:
        return self.size >= (_NOTED_M if self.unit == " m" else _NOTED_DEG)

    def __str__(self) -> str:
        return f"{self.quantity} by {self.size:.3g}{self.unit} at {self.t:.2f} s"


def position_steps(
    topic: Topic, rows: Rows, axes: tuple[str, ...], counter: str, deltas: tuple[str, ...]
) -> Array:
    """The reset between each of `rows` and the one before it, (n, len(axes)) in m. Mostly zero."""
    times, positions = topic.times[rows], topic.values(*axes)[rows]
    velocities = np.nan_to_num(topic.values(*(f"v{axis}" for axis in axes), absent=np.nan)[rows], posinf=0)
    logged, counts = topic.values(*deltas, absent=np.nan)[rows], _resets_between(topic, rows, counter)
    steps = np.zeros_like(positions)
    for row in np.flatnonzero(counts):
        gap = times[row] - times[row - 1]
        unflown = positions[row] - positions[row - 1] - velocities[row - 1 : row + 1].mean(axis=0) * gap
        candidates = [logged[row]] if counts[row] == 1 or gap > _SHORT_GAP_S else []
        if gap > _SHORT_GAP_S:  # A reset while the fix was lost may only have undone that time's drift.
            candidates.append(np.zeros(len(axes)))
        fitting = [step for step in candidates if length(step - unflown) <= _SLACK_M + _SLACK_M_S2 * gap**2]
        steps[row] = min(fitting, key=lambda step: length(step - unflown), default=unflown)
    return steps


def attitude_steps(topic: Topic, rows: Rows, ned_from_frd: Rotation) -> dict[int, Rotation]:
    """For each of `rows` that follows a reset, the turn in NED that the reset put before the attitude."""
    logged = topic.values(*(f"delta_q_reset[{i}]" for i in range(4)), absent=np.nan)[rows]
    counts, steps = _resets_between(topic, rows, "quat_reset_counter"), {}
    for row in np.flatnonzero(counts).tolist():
        if counts[row] == 1 and np.isclose(length(logged[row]), 1, atol=0.01):
            steps[row] = Rotation.from_quat(logged[row], scalar_first=True)
        else:  # Several resets between two samples: all of the change in heading is put down to them.
            turn = (ned_from_frd[row] * ned_from_frd[row - 1].inv()).as_rotvec()
            steps[row] = Rotation.from_rotvec([0, 0, turn[2]])
    return steps


def _resets_between(topic: Topic, rows: Rows, counter: str) -> Array:
    counts = np.nan_to_num(topic.values(counter, absent=0.0)[rows, 0])
    return np.diff(counts, prepend=counts[:1]) % _COUNTER_WRAP

"""The combined effect of all the faults that act on one observer at one time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sttr_sitl.core.stamped import Array
from sttr_sitl.scenario.faults import GpsJump, GyroBias, Misalignment, OnObservers, SlowComputer


@dataclass
class ActiveFaults:
    """Biases and jumps add, and of two slow computers the slower counts. Angles are in rad."""

    kinds: set[str] = field(default_factory=set)
    heading_bias: float = 0.0
    mount_bias: float = 0.0
    gyro_bias: Array = field(default_factory=lambda: np.zeros(3))
    gps_jump: Array = field(default_factory=lambda: np.zeros(3))
    frames_per_result: int = 1
    """The computer handles one frame in this many."""


def combine(faults: Iterable[OnObservers]) -> ActiveFaults:
    active = ActiveFaults()
    for fault in faults:
        active.kinds.add(fault.kind)
        match fault:
            case Misalignment(kind="heading-bias"):
                active.heading_bias += math.radians(fault.angle_deg)
            case Misalignment():
                active.mount_bias += math.radians(fault.angle_deg)
            case GyroBias():
                active.gyro_bias += np.radians(fault.bias_deg_s)
            case GpsJump():
                active.gps_jump += fault.offset_m
            case SlowComputer():
                active.frames_per_result = max(active.frames_per_result, fault.every)
    return active

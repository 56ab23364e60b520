"""Independent random streams from one seed, so that a change to one part leaves the others' draws alone."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The part of a simulation that a random stream serves. Changing a number changes every seed's flight."""

    CUE = 1
    PATH = 2
    NAVIGATION = 3
    GYRO = 4
    CAMERA = 5
    WIND = 6
    SENSORS = 7
    BIRDS = 8
    STRANGERS = 9
    SURVEY = 10


def generator(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    """Return one stream's generator. `index` gives each vehicle, or each bird, a stream of its own."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, index)))

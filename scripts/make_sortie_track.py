"""Writes the track of the shipped scenario `sortie`: python -m scripts.make_sortie_track

The track is made up. It imitates a pilot, with hovers, climbs, a dash, tight turns and an unsteady hand.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from sttr_sitl.core.resources import SCENARIOS

STEP_S = 0.2
"""The 5 Hz of an ordinary flight log."""
EASING_S = 0.4
"""The σ of the smoothing that stands for the drone's response to its sticks."""
WOBBLE_M = (0.35, 0.35, 0.2)
"""The σ of the pilot's corrections east, north and up."""
WOBBLE_S = 1.2
"""The σ of the smoothing that makes those corrections from white noise."""
PLACES = (
    # Time in s, then east, north and up in m. A place that is repeated is a hover.
    (0, 0, 0, 8),
    (3, 0, 0, 8),
    (10, 10, 8, 11),
    (18, 42, 20, 13),
    (23, 70, 12, 13),
    (27, 80, -4, 12),
    (30, 74, -17, 11),
    (31, 72, -20, 11),
    (41, 72, -20, 11),
    (49, 70, -22, 24),
    (56, 48, -40, 25),
    (62, 12, -44, 20),
    (68, -8, -30, 12),
    (73, -12, -22, 9),
    (79, -12, -22, 9),
    (81, -4, -20, 9),
    (84, 14, -13, 9),
    (88, 42, -10, 10),
    (90, 49, -9, 11),
    (92, 42, -6, 12),
    (94, 39, -3, 12),
    (99, 44, 10, 14),
    (106, 28, 34, 17),
    (111, 4, 44, 15),
    (117, -12, 30, 11),
    (122, -14, 24, 10),
    (126, -14, 24, 10),
)


def main() -> None:
    places = np.array(PLACES, dtype=float)
    times = np.arange(0, places[-1, 0] + STEP_S / 2, STEP_S)
    meant = PchipInterpolator(places[:, 0], places[:, 1:])(times)
    flown = gaussian_filter1d(meant, EASING_S / STEP_S, axis=0, mode="nearest")
    wobble = gaussian_filter1d(np.random.default_rng(1).normal(size=meant.shape), WOBBLE_S / STEP_S, axis=0)
    flown += (wobble - wobble[0]) / wobble.std(axis=0) * WOBBLE_M
    rows = np.column_stack([times, flown])
    np.savetxt(SCENARIOS / "sortie.csv", rows, fmt="%.2f", delimiter=",", header="t,px,py,pz", comments="")


if __name__ == "__main__":
    main()

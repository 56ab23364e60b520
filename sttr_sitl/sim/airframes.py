"""The former place of `true_airframes`, which is now in `truth`."""

from sttr_sitl.sim.truth import true_airframes

__all__ = ["true_airframes"]

"""The former place of these names, which are now in `autonomy.estimation.node`."""

from sttr_sitl.autonomy.estimation.node import DelayLine

__all__ = ["DelayLine"]

"""The former place of these names, which are now in `autonomy.estimation.kalman`."""

from sttr_sitl.autonomy.estimation.kalman import Ckf

__all__ = ["Ckf"]

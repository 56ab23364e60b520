"""The former place of these names, which are now in `autonomy.estimation.estimator`."""

from sttr_sitl.autonomy.estimation.estimator import transition

__all__ = ["transition"]

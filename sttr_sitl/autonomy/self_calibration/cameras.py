"""The former place of these names, which are now in `autonomy.self_calibration.states`."""

from sttr_sitl.autonomy.self_calibration.states import Cameras

__all__ = ["Cameras"]

"""The former place of these names, which are now in `autonomy.self_calibration.calibrator`."""

from sttr_sitl.autonomy.self_calibration.calibrator import LONGEST_WAIT_S

__all__ = ["LONGEST_WAIT_S"]

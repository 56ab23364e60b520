"""The former place of these names, which are now in `autonomy.self_calibration.settings`."""

from sttr_sitl.autonomy.self_calibration.settings import DataSheet

__all__ = ["DataSheet"]

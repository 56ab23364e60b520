"""The formation's places, which `controllers.py` defines."""

from sttr_sitl.autonomy.pursuit.controllers import place_azimuth, place_offset

__all__ = ["place_azimuth", "place_offset"]

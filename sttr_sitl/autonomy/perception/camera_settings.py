"""The former place of the camera's settings, which are now in `settings`."""

from sttr_sitl.autonomy.perception.settings import CameraSettings

__all__ = ["CameraSettings"]

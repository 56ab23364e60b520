"""The former place of Gazebo's releases, which are now in `bindings`."""

from sttr_sitl.drivers.gz.bindings import RELEASES

__all__ = ["RELEASES"]

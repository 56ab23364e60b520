"""The Gazebo camera's earlier import path."""

from sttr_sitl.drivers.camera.gazebo import gazebo_source

__all__ = ["gazebo_source"]

"""Gazebo's releases and its Python bindings, which the simulator and an onboard camera both need."""

"""The links to real devices and to Gazebo's bindings."""

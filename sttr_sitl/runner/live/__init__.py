"""`run --live`: Gazebo runs free, and each observer is an `sttr-sitl onboard` process."""

"""`sttr-sitl rehearse`: Gazebo and PX4 in place of the vehicles, for the steps of a day in the field."""

"""ROS 1 and ROS 2 bags, read with the `rosbags` library and no ROS."""

"""One observer, from a camera frame to a velocity setpoint. Nothing here sees truth."""

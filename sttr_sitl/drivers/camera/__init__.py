"""The sources of frames, and the feed that keeps the newest one."""

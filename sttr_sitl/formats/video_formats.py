"""The earlier home of `video.states_times`."""

from sttr_sitl.formats.video import states_times

__all__ = ["states_times"]

"""The former place of these names, which are now in `autonomy.messages.message`."""

from sttr_sitl.autonomy.messages.message import MAX_SIGHTINGS, TARGET_SUBJECT, Ray, Report, Vector
from sttr_sitl.autonomy.messages.message import report_bytes as size_bytes

__all__ = ["MAX_SIGHTINGS", "TARGET_SUBJECT", "Ray", "Report", "Vector", "size_bytes"]

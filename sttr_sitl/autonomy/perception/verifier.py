"""The former place of the cascade, which is now in `detector`."""

from sttr_sitl.autonomy.perception.detector import VerifiedDetector

__all__ = ["VerifiedDetector"]

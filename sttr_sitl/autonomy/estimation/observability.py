"""The former place of these names, which are now in `autonomy.estimation.trust`."""

from sttr_sitl.autonomy.estimation.trust import observability, triangulate

__all__ = ["observability", "triangulate"]

"""An observer's output, which `observer.py` defines."""

from sttr_sitl.autonomy.observer import Output

__all__ = ["Output"]

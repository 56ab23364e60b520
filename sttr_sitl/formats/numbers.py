"""Numbers as spreadsheets and people write them."""

import math
import re

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "<missing>", "-nan(ind)"}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
# One separator and no fraction, as in 1,234, is a decimal mark: only a second mark shows grouping.
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[.,' ])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))(?P<mark>[.,])\d+)?"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


def parse_number(cell: str) -> tuple[float, str]:
    """The value, NaN for a missing one, and its decimal mark if it has one. Raises ValueError."""
    text = cell.translate(_TYPOGRAPHY).strip().lower()
    if text in _MISSING:
        return math.nan, ""
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", ".")), "," if "," in text else "." if "." in text else ""
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped["group"], "").replace(",", ".")), grouped["mark"] or ""
    raise ValueError(cell)

"""The unit that a table gives a column, in its header or on a row below it."""

import re
import unicodedata

SI_UNITS = (
    *("s", "sec", "seconds", "m", "metres", "meters", "rad", "-"),
    *("m/s", "m/sec", "rad/s", "rad/sec", "1/s"),
)
_DEGREES = ("deg", "degrees", "°")
_UNIT = re.compile(r"(.*?)(?:[(\[]([^(\[]*)[)\]])?", re.DOTALL)
_DECORATION = re.compile(r"^[#%]+|[\s_'\"\ufeff\u200b]")


def name_and_unit(cell: str) -> tuple[str, str]:
    """`P x (m)` is `("px", "m")`."""
    match = _UNIT.fullmatch(_DECORATION.sub("", unicodedata.normalize("NFKC", cell).casefold()))
    assert match is not None
    return match[1], match[2] or ""


def fits(column: str, unit: str) -> bool:
    """Whether `column` may be labelled with `unit`. Only a name that says so is in degrees."""
    return unit in ("", *(_DEGREES if column.endswith("_deg") else SI_UNITS))

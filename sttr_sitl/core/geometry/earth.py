"""Converts between latitude and longitude on WGS 84, and metres east and north of an origin."""

from collections.abc import Sequence

import numpy as np
import pymap3d

from sttr_sitl.core.stamped import Array


def from_origin_m(places_deg: Array | Sequence[Sequence[float]], origin: Sequence[float]) -> Array:
    """Return east, north and up (n, 3) in m of latitudes and longitudes (n, 2), at the origin's altitude.

    The origin is a latitude and a longitude, and may have an altitude in m. Up shows the earth's curvature.
    """
    latitudes, longitudes = np.asarray(places_deg, dtype=float).T
    altitude_m = _altitude_m(origin)
    return np.column_stack(pymap3d.geodetic2enu(latitudes, longitudes, altitude_m, *origin[:2], altitude_m))


def on_earth_deg(places_m: Array | Sequence[Sequence[float]], origin: Sequence[float]) -> Array:
    """Return the latitudes and longitudes (n, 2) of places (n, 2) east and north of the origin."""
    east, north = np.asarray(places_m, dtype=float).T
    found = pymap3d.enu2geodetic(east, north, np.zeros_like(east), *origin[:2], _altitude_m(origin))
    return np.column_stack(found[:2])


def _altitude_m(origin: Sequence[float]) -> float:
    return origin[2] if len(origin) > 2 else 0.0

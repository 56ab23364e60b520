"""Reads the camera in a VINS-Mono or VINS-Fusion configuration, which is in CamOdoCal's form.

Its `fisheye` entry only switches a mask on, and says nothing of the lens.
"""

from sttr_sitl.config.text import quoted
from sttr_sitl.formats.calibration_file import Entries
from sttr_sitl.formats.calibrations.parameters import Parameters, stated_size

_PINHOLE, _RADIAL_TANGENTIAL = ("fx", "fy", "cx", "cy"), ("k1", "k2", "p1", "p2")
_MODELS = {
    "pinhole": (_PINHOLE, _RADIAL_TANGENTIAL),
    "pinhole_full": (_PINHOLE, (*_RADIAL_TANGENTIAL, "k3", "k4", "k5", "k6")),
    "mei": (("gamma1", "gamma2", "u0", "v0"), _RADIAL_TANGENTIAL),
    "kannala_brandt": (("mu", "mv", "u0", "v0"), ("k2", "k3", "k4", "k5")),
}
"""For each model, its names for fx, fy, cx and cy, and for the coefficients in OpenCV's order."""


def recognises(entries: Entries) -> bool:
    """Whether there is an entry that only VINS and CamOdoCal have."""
    return (
        entries.find("projection_parameters", "poly_parameters", "cam0_calib", "estimate_extrinsic")
        is not None
    )


def read(entries: Entries) -> Parameters:
    """Read the lens of `model_type`, or with none of the model whose parameters are there."""
    projection, key = entries.section("projection_parameters"), entries.find("model_type")
    named = next((model for model, (names, _) in _MODELS.items() if projection.find(names[0])), "pinhole")
    if (model := entries.word(key) if key else named) not in _MODELS:
        raise entries.error(
            "model_type", f"{quoted(model)} is not supported. Use one of {', '.join(_MODELS).upper()}"
        )
    if not projection.values and (other := entries.find("cam0_calib")):
        raise entries.error(other, f"the lens is in the file {quoted(entries.values[other])}. Give that one")
    if not projection.values:
        raise entries.error("projection_parameters", "missing, so this VINS configuration holds no lens")
    names, coefficients = _MODELS[model]
    fx, fy, cx, cy = map(projection.number, names)
    fisheye = model == "kannala_brandt"
    distortion = tuple(
        map((projection if fisheye else entries.section("distortion_parameters")).number, coefficients)
    )
    xi = entries.section("mirror_parameters").number("xi") if model == "mei" else 0.0
    return Parameters((fx, fy, cx, cy), stated_size(entries), distortion, fisheye, xi)

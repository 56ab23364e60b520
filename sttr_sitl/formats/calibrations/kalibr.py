"""Reads Kalibr's camchain, and EuRoC's sensor.yaml, which is one camera of it."""

import logging

from sttr_sitl.config.text import quoted
from sttr_sitl.formats.calibration_file import Entries
from sttr_sitl.formats.calibrations import opencv
from sttr_sitl.formats.calibrations.parameters import Parameters, stated_size


def first_camera(entries: Entries) -> Entries:
    """`cam0`'s entries if the file lists cameras, and else its own."""
    if not (camera := entries.section("cam0")).values:
        return entries
    if entries.find("cam1"):
        logging.getLogger(__name__).warning("note: %s holds several cameras. cam0 is used", entries.path)
    return camera


def recognises(entries: Entries) -> bool:
    """Whether `intrinsics` is a list and not a matrix."""
    name = entries.find("intrinsics")
    return (
        name is not None and not entries.find("camera_matrix", "K", "mtx") and len(entries.numbers(name)) != 9
    )


def read(entries: Entries) -> Parameters:
    """Read one camera. `intrinsics` is fu, fv, pu, pv. The `omni` model puts xi before them."""
    name, key = entries.find("intrinsics") or "", entries.find("camera_model")
    model = entries.word(key) if key else "pinhole"
    if key and model in ("ds", "eucm"):
        raise entries.error(key, f"{quoted(model)} is not supported. Calibrate as pinhole or omni")
    if key and model == "omni" and len(entries.numbers(name)) != 5:
        raise entries.error(key, "'omni' is not supported without its five intrinsics: xi, fu, fv, pu, pv")
    *xi, fx, fy, cx, cy = entries.numbers(name, 5 if model == "omni" else 4)
    return Parameters((fx, fy, cx, cy), stated_size(entries), *opencv.distortion(entries), sum(xi))

"""Frames of a made-up wood, seen by a panning camera, with a drawn airframe before it."""

from functools import cache

import cv2
import numpy as np

from sttr_sitl.core.stamped import Frame

SIZE = (416, 288)


@cache
def wood():
    """Light and dark blotches of every size, many of them a drone's."""
    rng = np.random.default_rng(5)
    blotches = sum(cv2.GaussianBlur(rng.normal(0, 1, (500, 900)), None, px) * px**0.8 for px in (1, 2, 5))
    return np.clip((70 + 30 * blotches / blotches.std())[..., None] * (0.9, 1.1, 0.7), 0, 255).astype(
        np.uint8
    )


def with_drone(image, centre, grey=45):
    """A quadcopter of 22 px from a little above: a hull, four arms and motors, and legs."""
    cover = np.zeros((image.shape[0] * 4, image.shape[1] * 4), np.uint8)

    def at(across, down):
        return np.rint((np.add(centre, (across, down)) + 0.5) * 4).astype(int).tolist()

    for across, down in ((-7, -1.5), (7, -1.5), (-6, 1.5), (6, 1.5)):
        cv2.ellipse(cover, at(across, down - 2), (16, 4), 0, 0, 360, 100, -1)
    for across, down in ((-7, -1.5), (7, -1.5), (-6, 1.5), (6, 1.5)):
        cv2.line(cover, at(0, 0), at(across, down), 255, 5)
        cv2.rectangle(cover, at(across - 0.8, down - 2), at(across + 0.8, down), 255, -1)
        cv2.line(cover, at(across * 0.6, down * 0.6), at(across * 0.6, down * 0.6 + 4.5), 255, 3)
    cv2.rectangle(cover, at(-3.5, -2.5), at(3.5, 2), 255, -1)
    share = cv2.resize(cover, image.shape[1::-1], interpolation=cv2.INTER_AREA)[..., None] / 255
    return np.rint(image * (1 - share) + grey * share).astype(np.uint8)


def view(step, drone=None, pan=(7.3, 1.6), grey=45):
    """Frame `step` at 10 Hz. The scenery moves by `pan` pixels a frame."""
    middle = np.array([300.0, 230.0]) + np.multiply(pan, step)
    image = cv2.getRectSubPix(wood(), SIZE, middle.tolist())
    if drone is not None:
        image = with_drone(image, drone, grey)
    noise = np.random.default_rng(step).normal(0, 1.5, image.shape)
    return Frame(step / 10, np.clip(image + noise, 0, 255).astype(np.uint8), b"")

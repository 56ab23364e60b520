"""A photograph behind the flight: where its parts appear, and how the vehicles are fitted into it."""

import math
from contextlib import closing

import cv2
import numpy as np
import pytest

from sttr_sitl.core.geometry.camera import Camera
from sttr_sitl.core.geometry.frames import BODY_FROM_FORWARD_CAMERA, from_euler
from sttr_sitl.formats.panorama import Panorama
from sttr_sitl.sim.builtin.renderer import Renderer
from sttr_sitl.sim.scene.backdrop import Backdrop
from sttr_sitl.sim.scene.mesh import Part, box
from sttr_sitl.sim.scene.place import Place
from sttr_sitl.sim.scene.scenery import Scenery

CAMERA = Camera.ideal(320, 240, math.radians(80))
KEY = (255, 0, 255)
UP = np.array([0, 0, 10.0])


def looking(compass_deg, down_deg=0.0, roll=0.0):
    return from_euler(roll, math.radians(down_deg), math.radians(90 - compass_deg)) @ BODY_FROM_FORWARD_CAMERA


def with_spot(right_deg, up_deg):
    """A dark sphere with one bright spot, that far from its middle."""
    v, u = np.mgrid[:512, :1024] + 0.5
    across = ((u / 1024 - 0.5) * 360 - right_deg + 180) % 360 - 180
    distance_deg = np.hypot(across, (0.5 - v / 512) * 180 - up_deg)
    return (20 + 220 * np.exp(-(distance_deg**2))).astype(np.uint8)[..., None].repeat(3, axis=2)


def centre_of(weights):
    moments = cv2.moments(weights.astype(np.float32))
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


def spot_in(place, position, world_from_camera):
    picture = Backdrop(place, CAMERA, KEY).picture(position, world_from_camera)
    return centre_of(np.maximum(picture[..., 0] - 30.0, 0))


@pytest.mark.parametrize(("heading_deg", "right_deg"), [(0, 0), (90, 40), (200, 180)])
def test_with_no_height_a_spot_lies_on_its_compass_heading_from_anywhere(heading_deg, right_deg):
    place = Place(Panorama(with_spot(right_deg, -20), heading_deg))
    for position in (UP, np.array([300.0, -80, 2])):
        spot = spot_in(place, position, looking(heading_deg + right_deg, 20))
        assert spot == pytest.approx([CAMERA.cx, CAMERA.cy], abs=0.2)


def test_a_photograph_that_was_pitched_and_rolled_is_levelled():
    pitched = Place(Panorama(with_spot(0, 0), pitch_deg=10))
    rolled = Place(Panorama(with_spot(90, 0), roll_deg=10))
    assert spot_in(pitched, UP, looking(0, -10)) == pytest.approx([CAMERA.cx, CAMERA.cy], abs=0.2)
    assert spot_in(rolled, UP, looking(90, 10)) == pytest.approx([CAMERA.cx, CAMERA.cy], abs=0.2)


def test_with_a_height_a_spot_below_the_horizon_stays_at_its_place_on_the_ground():
    place = Place(Panorama(with_spot(90, -45)), height_m=20)
    for position in (np.array([-10.0, 8, 25]), np.array([0.0, -5, 12])):
        turn = looking(90, 35, roll=0.2)
        (expected,) = CAMERA.pixels((np.array([[20.0, 0, 0]]) - position) @ turn)
        assert spot_in(place, position, turn) == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("height_m", [None, 1.7, 60])
@pytest.mark.parametrize("down_deg", [-90, 15, 80])
def test_the_grid_gives_each_pixel_its_own_direction_at_the_poles_and_the_horizon_too(height_m, down_deg):
    longitude, latitude = np.meshgrid((np.arange(512) + 0.5) / 512 - 0.5, 0.5 - (np.arange(256) + 0.5) / 256)
    level = np.cos(latitude * math.pi)
    east_north_up = [level * np.sin(longitude * math.tau), level * np.cos(longitude * math.tau)]
    pixels = np.rint(128 + 127 * np.dstack([*east_north_up, np.sin(latitude * math.pi)])).astype(np.uint8)
    position = np.array([1.0, 2, 10])
    turn = looking(170, down_deg, roll=0.3)
    rays = CAMERA.rays(np.dstack(np.meshgrid(np.arange(320.0), np.arange(240.0))).reshape(-1, 2)) @ turn.T
    if height_m is not None:
        down = rays[:, 2] < 0
        rays[down] = position - rays[down] * position[2] / rays[down, 2:] - (0, 0, height_m)
    expected = 128 + 127 * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    picture = Backdrop(Place(Panorama(pixels), height_m), CAMERA, KEY).picture(position, turn)
    assert np.abs(picture.reshape(-1, 3) - expected).max() < 4


def test_a_long_lens_sees_the_finest_stripes_of_an_8k_photograph_and_a_wide_one_no_shimmer():
    pixels = np.full((4096, 8192, 3), 40, np.uint8)
    pixels[:, ::2] = 220
    place = Place(Panorama(pixels))
    long_lens = Camera.ideal(320, 240, math.radians(3))
    assert np.ptp(Backdrop(place, long_lens, KEY).picture(UP, looking(0))) > 150
    assert np.ptp(Backdrop(place, CAMERA, KEY).picture(UP, looking(0))) < 12


def cube(colour):
    return [Part("cube", box((1, 1, 1)), np.full((2, 2, 3), colour, np.uint8))]


def render(place, parts, at):
    with closing(Renderer(Scenery([], UP, 0, 0).at(place), [parts], CAMERA)) as renderer:
        renderer.place(np.array([at]), np.array([[1.0, 0, 0, 0]]))
        return renderer.render(UP, looking(0))


def flat(colour):
    return Place(Panorama(np.full((512, 1024, 3), colour, np.uint8)))


@pytest.mark.parametrize("colour", [(30, 30, 30), (255, 0, 255), (0, 255, 0)])
def test_a_vehicle_of_any_colour_is_solid_and_where_it_should_be(colour):
    at = np.array([4.0, 12, 13])
    picture = render(flat(200), cube(colour), at)
    (expected,) = CAMERA.pixels((at - UP)[None] @ looking(0))
    assert centre_of(np.abs(picture - 200.0).max(axis=2) > 60) == pytest.approx(expected, abs=0.7)
    u, v = np.rint(expected).astype(int)
    assert picture[v, u].min() < 100
    assert picture[v, u].argsort(stable=True).tolist() == np.argsort(colour, stable=True).tolist()
    if len(set(colour)) == 1:
        assert np.ptp(picture, axis=2).max() <= 3  # no fringe of the key is left


def edge_sigma_px(row):
    slopes = np.abs(np.diff(row.astype(float)))
    places = np.arange(len(slopes))
    return math.sqrt(np.cov(places, aweights=slopes, ddof=0))


@pytest.mark.parametrize(("width", "blur_px"), [(512, 0.7), (1024, 1.5), (2048, 0.8)])
def test_a_vehicle_s_edge_is_as_soft_as_an_edge_in_the_photograph(width, blur_px):
    pixels = np.full((width // 2, width, 3), 220, np.uint8)
    pixels[:, : width // 2 - width // 24] = 20
    pixels = cv2.GaussianBlur(pixels, (0, 0), blur_px)
    picture = render(Place(Panorama(pixels)), cube(0), [0.5, 5.5, 10])
    photographed = edge_sigma_px(picture[120, 95:122, 1])
    assert edge_sigma_px(picture[120, 147:173, 1]) == pytest.approx(photographed, rel=0.25)


def test_the_light_follows_the_photograph():
    dusk = render(flat((70, 50, 35)), cube(240), [0, 6, 10])[120, 160].astype(int)
    noon = render(flat(170), cube(240), [0, 6, 10])[120, 160].astype(int)
    assert dusk.max() < 0.6 * noon.min()
    assert dusk[0] > dusk[1] > dusk[2]
    sunny = Place(Panorama(with_spot(90, 30), heading_deg=90))  # the sun is due south
    assert sunny.light.sun_direction == pytest.approx([0, math.sqrt(0.75), -0.5], abs=0.04)


def test_a_pixel_that_gazebo_half_covers_is_half_the_photograph():
    drawing = np.full((240, 320, 3), KEY, np.uint8)
    drawing[100:140, 100:140] = (188, 0, 188)  # black over half the key's light, in sRGB
    place = Place(Panorama(with_spot(180, 0) * 0 + 200))
    picture = Backdrop(place, CAMERA, KEY, mixes_light=True).picture(UP, looking(0), drawing)
    assert picture[120, 120] == pytest.approx((200 + place.light.black) / 2, abs=2)

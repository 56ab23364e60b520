"""360° photographs as cameras and drones save them."""

import io

import cv2
import numpy as np
import PIL.Image
import pytest
from PIL.PngImagePlugin import PngInfo

from sttr_sitl.core.errors import InputError
from sttr_sitl.formats.panorama import read_panorama

SKY = (90, 140, 220)


def sphere(width=512):
    """Blue over a ground whose red goes once round smoothly, with the horizon at the middle."""
    pixels = np.empty((width // 2, width, 3), np.uint8)
    pixels[:] = SKY
    pixels[width // 4 :] = (0, 110, 50)
    pixels[width // 4 :, :, 0] = 128 + 100 * np.sin(np.arange(width) * 2 * np.pi / width)
    return pixels


def xmp(elements=False, **tags):
    if elements:
        return "".join(f"<GPano:{name}>{value}</GPano:{name}>" for name, value in tags.items())
    return "<rdf:Description " + " ".join(f'GPano:{name}="{value}"' for name, value in tags.items()) + "/>"


def jpeg(pixels, tags="", mode="RGB", **options):
    file = io.BytesIO()
    PIL.Image.fromarray(pixels).convert(mode).save(file, "JPEG", quality=95, **options)
    packet = b"http://ns.adobe.com/xap/1.0/\0" + tags.encode()
    return b"\xff\xd8\xff\xe1" + (len(packet) + 2).to_bytes(2) + packet + file.getvalue()[2:]


def png(pixels, tags=""):
    info = PngInfo()
    info.add_itxt("XML:com.adobe.xmp", tags)
    file = io.BytesIO()
    PIL.Image.fromarray(pixels).save(file, "PNG", pnginfo=info)
    return file.getvalue()


def encoded(suffix, pixels):
    return cv2.imencode(suffix, pixels)[1].tobytes()


def turned_by_exif():
    exif = PIL.Image.Exif()
    exif[0x0112] = 6  # to be shown a quarter turn clockwise
    return jpeg(np.rot90(sphere()).copy(), exif=exif)


def with_cap(channels):
    pixels = np.dstack([sphere(), np.full((256, 512), 255, np.uint8)])
    pixels[:70] = (255, 255, 255, 0) if channels == 4 else 0
    return pixels[..., :channels].copy()


CROP = {"FullPanoWidthPixels": 2048, "CroppedAreaImageWidthPixels": 2048, "CroppedAreaTopPixels": 160}
SAVED = {
    "progressive": lambda: jpeg(sphere(), progressive=True),
    "cmyk": lambda: jpeg(sphere(), mode="CMYK"),
    "exif": turned_by_exif,
    "16 bit": lambda: encoded(".png", sphere()[..., ::-1].astype(np.uint16) * 257),
    "no sky": lambda: jpeg(sphere()[80:]),
    "black sky": lambda: jpeg(with_cap(3)),
    "transparent sky": lambda: png(with_cap(4)),
    "cropped, then scaled": lambda: jpeg(sphere()[40:200], xmp(**CROP)),
    "cropped png": lambda: png(sphere()[40:200], xmp(elements=True, **CROP)),
}


@pytest.fixture
def read(tmp_path):
    def read_data(data):
        (tmp_path / "place.jpg").write_bytes(data)
        return read_panorama(tmp_path / "place.jpg")

    return read_data


@pytest.mark.parametrize("kind", SAVED)
def test_each_way_of_saving_gives_the_same_sphere(read, kind):
    error = np.abs(read(SAVED[kind]()).pixels.astype(int) - sphere())
    assert error[:200].mean() < 2
    assert error[:120].max() < 16  # no seam is left where the sky was painted in


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_grey_photograph_keeps_its_levels(read, dtype):
    grey = sphere()[..., 0]
    pixels = read(encoded(".png", grey.astype(dtype) * (np.iinfo(dtype).max // 255))).pixels
    assert (pixels == grey[..., None]).all()


def test_an_hdr_file_is_exposed_alike_whatever_its_units_and_its_sun(read):
    light = (sphere()[..., ::-1] / 255).astype(np.float32) ** 2.2
    dim = read(encoded(".hdr", light / 100)).pixels.astype(int)
    light[30, 30] = 1e5
    bright = read(encoded(".hdr", light * 1000)).pixels.astype(int)
    assert np.abs(dim - bright).mean() < 1.5
    assert 90 < dim.mean() < 150
    assert dim[0, 0].argsort().tolist() == [0, 1, 2]  # still blue


def test_the_pose_comes_from_the_tags_unless_it_is_no_number(read):
    panorama = read(jpeg(sphere(), xmp(PoseHeadingDegrees=178.5, PosePitchDegrees=-2, PoseRollDegrees="nan")))
    assert (panorama.heading_deg, panorama.pitch_deg, panorama.roll_deg) == (178.5, -2, 0)


def test_a_night_sky_that_is_black_down_to_the_horizon_is_kept(read):
    night = sphere()
    night[:128] = 0
    assert (read(png(night)).pixels == night).all()


def claiming(width, height):
    data = jpeg(sphere())
    at = data.index(b"\xff\xc0") + 5
    return data[:at] + height.to_bytes(2) + width.to_bytes(2) + data[at + 4 :]


REFUSED = {
    "twice as wide": lambda: jpeg(sphere()[:, :340]),
    "edges do not meet": lambda: jpeg(sphere(1024)[180:380, 256:768]),
    "spans 180°": lambda: jpeg(sphere(), xmp(FullPanoWidthPixels=1024, CroppedAreaImageWidthPixels=512)),
    "misses the horizon": lambda: jpeg(sphere()[:60], xmp(**CROP)),
    "projection is 'cylindrical'": lambda: jpeg(sphere(), xmp(ProjectionType="cylindrical")),
    "cut short": lambda: jpeg(sphere())[:3000],
    "damaged or cut short": lambda: encoded(".hdr", sphere().astype(np.float32))[:900],
    "60000 × 30000 pixels": lambda: claiming(60_000, 30_000),
    "up to 10240 × 5120": lambda: b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 8192 +X 16384\n",
    "from 256 wide": lambda: jpeg(sphere(64)),
    "a TIFF or raw file": lambda: encoded(".tiff", sphere()),
    "not a JPEG, PNG or Radiance": lambda: b"",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_another_file_is_refused_with_its_name_and_the_reason(read, cause):
    with pytest.raises(InputError, match=f"place.jpg: .*{cause}"):
        read(REFUSED[cause]())

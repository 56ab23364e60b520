"""The frames of any footage, each with its number and its time. A damaged frame is skipped with a note."""

import logging
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from sttr_sitl.config.text import printable
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.stamped import Array, Frame
from sttr_sitl.formats.pictures import MAX_PIXELS, Damaged, Picture, picture_files, read_folder
from sttr_sitl.formats.ros.bag import is_bag
from sttr_sitl.formats.ros.camera import read_bag
from sttr_sitl.formats.tables import in_time_order, read_table
from sttr_sitl.formats.video import read_video

_MOST_NOTES = 5
"""Damaged frames past this many are only counted, so that they do not flood the terminal."""

_note = logging.getLogger(__name__).warning


def read_pictures(source: Path) -> Generator[Picture, None, None]:
    """Yield the sound pictures of a video, a folder or a bag. They may differ in size, and need no times."""
    with closing(_decoded(source)) as pictures:
        yield from _sound(source, pictures)


def read_frames(source: Path, times_file: Path | None, fps: float | None) -> Generator[Frame, None, None]:
    """Yield the frames of `numbered_frames`, without their numbers."""
    with closing(numbered_frames(source, times_file, fps)) as frames:
        yield from (frame for _, frame in frames)


def numbered_frames(
    source: Path, times_file: Path | None, fps: float | None, topics: Sequence[str] = ()
) -> Generator[tuple[int, Frame], None, None]:
    """Yield frames of one size in time order, each with its number in the source.

    Times come from `times_file`, or else count from 0 at `fps`, or else are those that the source states.
    `topics` chooses among a bag's.
    """
    if times_file is not None and fps is not None:
        raise InputError("give --times or --fps, but not both")
    times = None if times_file is None else _read_times(times_file)
    is_folder = source.is_dir() and not is_bag(source)
    if times is not None and is_folder and (count := len(picture_files(source))) != len(times):
        raise InputError(f"{times_file}: it has {len(times)} times, but {source} has {count} pictures")
    shape = None
    before = -np.inf
    with closing(_decoded(source, topics)) as pictures:
        counted = pictures if times is None else _exactly(len(times), pictures, source, times_file)
        for picture in _sound(source, counted):
            index = picture.index
            image = picture.image
            t = float(times[index]) if times is not None else index / fps if fps else picture.t
            if t is None or t <= before:
                raise InputError(f"{source}: frame {index} has no time of its own. Give --times or --fps")
            if image.shape != (shape := shape or image.shape):
                sizes = f"{image.shape[1]} × {image.shape[0]}, but the first is {shape[1]} × {shape[0]}"
                raise InputError(f"{source}: frame {index} is {sizes}")
            before = t
            yield index, Frame(t, image, b"")


def stored_size(source: Path) -> tuple[int, int] | None:
    """Give the width and height at which a video stores its frames, if they are stretched on reading."""
    if source.is_dir() or is_bag(source):
        return None
    with closing(read_video(source)) as pictures:
        return next((each.stored_size for each in pictures if isinstance(each, Picture)), None)


def _decoded(source: Path, topics: Sequence[str] = ()) -> Generator[Picture | Damaged, None, None]:
    if is_bag(source):
        return read_bag(source, topics)
    return read_folder(source) if source.is_dir() else read_video(source)


def _sound(source: Path, pictures: Iterable[Picture | Damaged]) -> Iterator[Picture]:
    sound = damaged = 0
    for picture in pictures:
        if isinstance(picture, Picture):
            sound += 1
            yield picture
        elif (damaged := damaged + 1) <= _MOST_NOTES:
            name = "" if picture.file is None else f" ({printable(picture.file.name)})"
            _note("note: %s: frame %d%s %s, and is skipped", source, picture.index, name, picture.fault)
    if not sound and damaged:
        limit = f"past the limit of {MAX_PIXELS / 1e6:.1f} megapixels"
        raise InputError(f"{source}: none of its frames can be read. They are damaged, or {limit}")
    if not sound:
        raise InputError(f"{source}: it holds no frames")
    if damaged > _MOST_NOTES:
        _note("note: %s: %d of its %d frames are damaged, and were skipped", source, damaged, sound + damaged)


def _exactly(
    expected: int, pictures: Iterable[Picture | Damaged], source: Path, times_file: Path | None
) -> Iterator[Picture | Damaged]:
    """Pass the pictures on, and refuse more or fewer than the file of times has rows."""
    count = 0
    for count, picture in enumerate(pictures, start=1):
        if count > expected:
            raise InputError(f"{times_file}: it has {expected} times, but {source} has more frames")
        yield picture
    if 0 < count < expected:
        raise InputError(f"{times_file}: it has {expected} times, but {source} has {count} frames")


def _read_times(path: Path) -> Array:
    table = read_table(path, ["t"])
    times = table.vectors("t")[:, 0]
    table.refuse(np.diff(times, prepend=-np.inf) <= 0, "t is not after the frame before it")
    return in_time_order(table).numbers["t"]

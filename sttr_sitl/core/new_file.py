"""Creates output files and folders, and never replaces one that exists."""

import contextlib
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from sttr_sitl.core.errors import InputError


def new_file(path: Path) -> AbstractContextManager[Path]:
    """Create `path` empty, for the body to fill. If the body fails, no half-written file is left."""
    return _created(
        path, create=partial(path.touch, exist_ok=False), remove=partial(path.unlink, missing_ok=True)
    )


def new_folder(path: Path) -> AbstractContextManager[Path]:
    """Create the folder `path`, for the body to fill. If the body fails, it is removed with its contents."""
    return _created(path, create=path.mkdir, remove=partial(shutil.rmtree, path))


@contextlib.contextmanager
def _created(path: Path, create: Callable[[], None], remove: Callable[[], None]) -> Iterator[Path]:
    """Call `create` before the body, and `remove` if the body fails. Raises InputError if it cannot."""
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        create()
    except FileExistsError as error:
        raise InputError(f"{path} already exists, and is never overwritten. Choose another --out") from error
    except OSError as error:
        raise InputError(f"{path}: cannot write here: {error.strerror}") from error
    try:
        yield path
    except BaseException:
        remove()
        raise

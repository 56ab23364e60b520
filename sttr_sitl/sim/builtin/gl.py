"""An off-screen OpenGL context."""

import contextlib
import importlib
import os
import sys
from typing import Protocol

from sttr_sitl.core.errors import SimulatorError

INSTALL_GL = "sudo apt-get install libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri"


class GlContext(Protocol):
    """What MuJoCo's OpenGL contexts have in common."""

    def make_current(self) -> None: ...
    def free(self) -> None: ...


def open_context(width: int, height: int) -> GlContext:
    """Open a context on the back end that `MUJOCO_GL` names, or on EGL, which needs no screen or GPU."""
    backend = os.environ.get("MUJOCO_GL") or ("egl" if sys.platform == "linux" else "glfw")
    # torch's triton has its own LLVM, and crashes the process if it is loaded after Mesa's.
    with contextlib.suppress(ImportError):
        importlib.import_module("triton")
    try:
        context: GlContext = importlib.import_module(f"mujoco.{backend}").GLContext(width, height)
        context.make_current()
    except Exception as error:  # PyOpenGL raises anything from AttributeError to its own classes
        raise SimulatorError(f"no OpenGL through {backend} ({error}). Install it: {INSTALL_GL}") from error
    return context

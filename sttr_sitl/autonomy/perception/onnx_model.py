"""Runs a network from an ONNX file, with ONNX Runtime."""

import os
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read at import, which would otherwise start an uploader

import numpy as np
import onnxruntime

from sttr_sitl.core.errors import InputError
from sttr_sitl.core.images import Tensor

onnxruntime.disable_telemetry_events()

_PROVIDERS = ("CUDAExecutionProvider", "CPUExecutionProvider")
"""ONNX Runtime's back ends, the preferred one first."""
_LOG_ERRORS_ONLY = 3
"""ONNX Runtime's severity level that silences its warnings."""


class OnnxModel:
    """Runs an ONNX file on a GPU, or on one thread so that results do not depend on the number of cores."""

    def __init__(self, path: Path) -> None:
        """Load the file, or raise InputError."""
        self._session = _open_session(path)
        inputs = self._session.get_inputs()
        self._input_names = [each.name for each in inputs]
        self._input_type = np.float16 if inputs and inputs[0].type == "tensor(float16)" else np.float32
        self.input_shapes: list[list[int | None]] = [
            [side if isinstance(side, int) else None for side in each.shape] for each in inputs
        ]
        """The shape of each input, with None for a side that may have any length."""
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map

    def __call__(self, *inputs: Tensor) -> list[Tensor]:
        """Run the network on its inputs in order, and return all its outputs as float32."""
        feed = {
            name: tensor.astype(self._input_type, copy=False)
            for name, tensor in zip(self._input_names, inputs, strict=True)
        }
        return [np.asarray(output, np.float32) for output in self._session.run(None, feed)]


def _open_session(path: Path) -> onnxruntime.InferenceSession:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    options.log_severity_level = _LOG_ERRORS_ONLY
    providers = [name for name in _PROVIDERS if name in onnxruntime.get_available_providers()]
    try:
        return onnxruntime.InferenceSession(path, options, providers=providers)
    except Exception as error:  # its exception classes share no base
        cause = str(error).splitlines()[0]
        raise InputError(f"{path}: not an ONNX model that can be run: {cause}") from error

"""Running a network with ONNX Runtime."""

import os
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read at import, which would otherwise start an uploader

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from sttr_sitl.core.errors import InputError

Tensor = NDArray[np.float32]

onnxruntime.disable_telemetry_events()


class OnnxModel:
    """Runs an ONNX file on a GPU, or on one thread so that results do not depend on the number of cores."""

    def __init__(self, path: Path) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 3
        available = onnxruntime.get_available_providers()
        providers = [name for name in ("CUDAExecutionProvider", "CPUExecutionProvider") if name in available]
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        try:
            self._session = onnxruntime.InferenceSession(path, options, providers=providers)
        except Exception as error:  # its exception classes share no base
            raise InputError(
                f"{path}: not an ONNX model that can be run: {str(error).splitlines()[0]}"
            ) from error
        inputs = self._session.get_inputs()
        self._names = [each.name for each in inputs]
        self._type = np.float16 if inputs and inputs[0].type == "tensor(float16)" else np.float32
        self.input_shapes: list[list[int | None]] = [
            [side if isinstance(side, int) else None for side in each.shape] for each in inputs
        ]
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map

    def __call__(self, *inputs: Tensor) -> list[Tensor]:
        feed = {
            name: tensor.astype(self._type, copy=False)
            for name, tensor in zip(self._names, inputs, strict=True)
        }
        return [np.asarray(output, np.float32) for output in self._session.run(None, feed)]

"""Runs a network from an ONNX file, with ONNX Runtime."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from sttr_sitl.autonomy.perception.settings import ExecutionProvider, PerceptionSettings
from sttr_sitl.core.errors import InputError
from sttr_sitl.core.images import Tensor

_PROVIDER_NAMES = {
    ExecutionProvider.CPU: "CPUExecutionProvider",
    ExecutionProvider.CUDA: "CUDAExecutionProvider",
    ExecutionProvider.TENSORRT: "TensorrtExecutionProvider",
    ExecutionProvider.OPENVINO: "OpenVINOExecutionProvider",
    ExecutionProvider.COREML: "CoreMLExecutionProvider",
    ExecutionProvider.XNNPACK: "XnnpackExecutionProvider",
}
_LOG_ERRORS_ONLY = 3
"""ONNX Runtime's severity level that silences its warnings."""


class OnnxModel:
    """Runs an ONNX file with the provider and the threads that the settings name."""

    def __init__(self, path: Path, settings: PerceptionSettings | None = None) -> None:
        """Load the file, or raise InputError."""
        settings = settings or PerceptionSettings()
        self._session = _open_session(path, settings)
        running = self._session.get_providers()[0]
        self.provider = next(short for short, name in _PROVIDER_NAMES.items() if name == running)
        """What runs it. ONNX Runtime falls back on the CPU where another provider fails to start."""
        if settings.provider not in (ExecutionProvider.AUTO, self.provider):
            raise InputError(f"perception.provider: {settings.provider} could not be started for {path}")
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


def _runtime() -> Any:
    """Import ONNX Runtime, which is slow, and which flights with synthetic perception never need."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read at import, which would otherwise start an uploader
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime


def _providers(wanted: ExecutionProvider) -> list[str]:
    """Return the providers to try, in order, or refuse one that the installed ONNX Runtime lacks."""
    available = [
        short for short, name in _PROVIDER_NAMES.items() if name in _runtime().get_available_providers()
    ]
    if wanted == ExecutionProvider.AUTO:
        wanted = ExecutionProvider.CUDA if ExecutionProvider.CUDA in available else ExecutionProvider.CPU
    if wanted not in available:
        raise InputError(
            f"perception.provider: the installed ONNX Runtime has no {wanted}. It has {', '.join(available)}"
        )
    return [_PROVIDER_NAMES[each] for each in dict.fromkeys([wanted, ExecutionProvider.CPU])]


def _open_session(path: Path, settings: PerceptionSettings) -> Any:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    onnxruntime = _runtime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = settings.threads
    options.inter_op_num_threads = 1
    options.log_severity_level = _LOG_ERRORS_ONLY
    # Idle threads would otherwise spin, and take the cores from the rest of the program.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    providers = _providers(settings.provider)
    try:
        return onnxruntime.InferenceSession(path, options, providers=providers)
    except Exception as error:  # its exception classes share no base
        cause = str(error).splitlines()[0]
        raise InputError(f"{path}: not an ONNX model that can be run: {cause}") from error

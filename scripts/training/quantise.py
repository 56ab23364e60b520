"""Export a network to ONNX in 8 bits, which is about three times as fast as in 32."""

import copy
import tempfile
from collections.abc import Sequence
from pathlib import Path

import onnx
import torch
from onnxruntime.quantization import (
    CalibrationDataReader,
    QuantType,
    quant_pre_process,
    quantize_dynamic,
    quantize_static,
)

from sttr_sitl.autonomy.perception.detector import CLOSE_UP_PX


class _Batches(CalibrationDataReader):
    def __init__(self, batches: Sequence[torch.Tensor]) -> None:
        self._left = iter(batches)

    def get_next(self) -> dict | None:
        return next(({"images": batch.contiguous().numpy()} for batch in self._left), None)


def export_quantised(
    model: torch.nn.Module, path: Path, batches: Sequence[torch.Tensor], free_axes: dict[int, str]
) -> Path:
    """`batches` set the activations' ranges, and the input's `free_axes` may have any length.

    The convolution named `head` stays in 32 bits, and so does all that follows it.
    """
    with tempfile.TemporaryDirectory() as folder:
        exact = _export(model, Path(folder), batches[0], free_axes)
        nodes = [node.name for node in onnx.load(exact).graph.node]
        first = nodes.index("/stem/stem.0/Conv")
        last = nodes.index("/head/Conv")
        quantize_static(
            exact,
            path,
            _Batches(batches),
            nodes_to_quantize=nodes[first:last],
            per_channel=True,
            reduce_range=True,  # or sums overflow on processors without VNNI
            activation_type=QuantType.QUInt8,
        )
    return path


def export_quantised_transformer(model: torch.nn.Module, path: Path) -> Path:
    """For any number of close-ups. The activations' ranges vary widely, so they are found at run time."""
    with tempfile.TemporaryDirectory() as folder:
        exact = _export(model, Path(folder), torch.zeros(2, 3, CLOSE_UP_PX, CLOSE_UP_PX), {0: "count"})
        quantize_dynamic(exact, path, op_types_to_quantize=["MatMul"], per_channel=True, reduce_range=True)
    return path


def _export(model: torch.nn.Module, folder: Path, example: torch.Tensor, free_axes: dict[int, str]) -> Path:
    """In 32 bits, made ready for quantising."""
    model = copy.deepcopy(model).to(memory_format=torch.contiguous_format).eval()
    path = folder / "exact.onnx"
    names = {"input_names": ["images"], "output_names": ["output"], "dynamic_axes": {"images": free_axes}}
    torch.onnx.export(model, (example,), path, opset_version=18, dynamo=False, **names)
    quant_pre_process(path, path, skip_symbolic_shape=True)
    return path

"""Give a network the weights of its own ONNX export, so that training can go on from there."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx
import torch
from google.protobuf.message import DecodeError
from onnx import numpy_helper
from torch import nn

from sttr_sitl.core.errors import InputError


def read_convolutions(path: Path) -> dict[str, list[torch.Tensor]]:
    """The kernel and bias of each convolution, in 32 bits, by the name of its module."""
    try:
        graph = onnx.load(path).graph
    except (OSError, DecodeError) as error:
        raise InputError(f"{path}: not an ONNX file that can be read") from error
    values = {each.name: numpy_helper.to_array(each) for each in graph.initializer}
    for node in graph.node:
        if node.op_type == "DequantizeLinear" and node.input[0] in values:
            whole = values[node.input[0]]
            scale = values[node.input[1]]
            values[node.output[0]] = (whole.T * scale).T.astype(np.float32)  # kernels have no zero point
    return {
        _module_name(node.name): [torch.tensor(values[name]) for name in node.input[1:] if name in values]
        for node in graph.node
        if node.op_type == "Conv"
    }


def _module_name(node_name: str) -> str:
    """The node `/fine/fine.0/conv1/Conv` is the module `fine.0.conv1`."""
    scopes = pairwise(node_name.split("/")[1:])
    return ".".join(scope for scope, inner in scopes if not inner.startswith(f"{scope}."))


def fits_network(model: nn.Module, saved: Mapping[str, list[torch.Tensor]]) -> bool:
    """Whether `saved` has a kernel and a bias for each of the network's convolutions.

    A kernel may have fewer channels, as those of a detector that took no difference images do.
    """
    return all(
        len(saved.get(name, [])) == 2
        and saved[name][0].shape[2:] == layer.weight.shape[2:]
        and all(had <= has for had, has in zip(saved[name][0].shape, layer.weight.shape, strict=True))
        for name, layer in model.named_modules()
        if isinstance(layer, nn.Conv2d)
    )


def load_exported(model: nn.Module, path: Path, images: torch.Tensor) -> None:
    """An export has each batch norm folded into the convolution before it.

    Each norm takes its statistics from `images`, and the gain and bias that leave the result as it was.
    """
    saved = read_convolutions(path)
    if not fits_network(model, saved):
        raise InputError(f"{path}: not a detector.onnx or a proposer.onnx of this project's training")
    biases = {}

    def match(norm: nn.BatchNorm2d, inputs: tuple[torch.Tensor]) -> None:
        norm.running_var[:], norm.running_mean[:] = torch.var_mean(inputs[0], dim=(0, 2, 3))
        norm.weight[:] = (norm.running_var + norm.eps).sqrt()
        old = len(biases[norm])
        norm.bias[:old] = biases[norm] + norm.running_mean[:old]
        norm.weight[old:] = norm.weight[:old].mean()

    with torch.no_grad():
        for (name, layer), (_, following) in pairwise([*model.named_modules(), ("", None)]):
            if isinstance(layer, nn.Conv2d):
                kernel, bias = saved[name]
                outputs, inputs = kernel.shape[:2]
                layer.weight[:outputs] = 0  # new inputs change nothing at first, and new outputs stay random
                layer.weight[:outputs, :inputs] = kernel
                if layer.bias is None:
                    biases[following] = bias
                else:
                    layer.bias[:] = bias
        hooks = [norm.register_forward_pre_hook(match) for norm in biases]
        model.eval()(images)
    for hook in hooks:
        hook.remove()

"""Writes the smallest ONNX file that gives a fixed output, in protobuf's wire format."""

import numpy as np


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _message(*fields):
    """Each field is its number in onnx.proto, and an integer, a text or bytes."""
    encoded = b""
    for number, value in fields:
        if isinstance(value, int):
            encoded += _varint(number << 3) + _varint(value)
        else:
            data = value.encode() if isinstance(value, str) else value
            encoded += _varint(number << 3 | 2) + _varint(len(data)) + data
    return encoded


def _float_tensor(name, shape):
    dimensions = _message(*((1, _message((2 if isinstance(side, str) else 1, side))) for side in shape))
    return _message((1, name), (2, _message((1, _message((1, 1), (2, dimensions))))))


def write_constant_model(path, output, metadata, takes=(1, 3, 320, 320)):
    output = np.ascontiguousarray(output, "<f4")
    values = _message(*((1, side) for side in output.shape), (2, 1), (8, "values"), (9, output.tobytes()))
    node = _message((1, "values"), (2, "output"), (4, "Identity"))
    ends = (11, _float_tensor("images", takes)), (12, _float_tensor("output", output.shape))
    graph = _message((1, node), (2, "constant"), (5, values), *ends)
    entries = ((14, _message((1, key), (2, str(value)))) for key, value in metadata.items())
    path.write_bytes(_message((1, 8), (7, graph), (8, _message((2, 17))), *entries))
    return path

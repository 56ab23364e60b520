"""Turns one camera's frames into bearings of the target, and their rates.

`pipeline` is the way in. For each frame, `egomotion` gives the camera's pose, and `vision` follows the target
in the picture. To do so it has `search` run the `detector` on a window or on the whole frame, `association`
pick the target's box, and `flow` measure its motion. `teammates` finds the other observers in the same frame.
`networks` loads the weights, with `onnx_model`, `onnx_yolo` and `torch_weights`.
"""

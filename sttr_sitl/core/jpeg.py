"""The former place of the JPEG functions, which are now in `images`."""

from sttr_sitl.core.images import decode_jpeg as decode
from sttr_sitl.core.images import encode_jpeg as encode

__all__ = ["decode", "encode"]

"""The error for a sound log that lacks a quantity."""

from sttr_sitl.core.errors import InputError


class NotLoggedError(InputError):
    """A sound log lacks a quantity, which another log may give."""

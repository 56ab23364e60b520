"""The two ways in which a command can fail before it has a verdict."""


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the place and the cause. Exit status 2."""


class SimulatorError(RuntimeError):
    """The environment or a simulator failed. Exit status 3."""

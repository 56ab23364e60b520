"""The ways in which a command can fail before it has a verdict."""


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the place and the cause. Exit status 2."""


class SimulatorError(RuntimeError):
    """The environment or a simulator failed, or an autopilot that a run started. Exit status 3."""


class AutopilotError(RuntimeError):
    """The onboard program's autopilot is silent, or refuses what it is asked. Exit status 3."""

"""The battery of a vehicle in the built-in world."""

POWER_EXPONENT = 1.5
"""By momentum theory, a rotor's power grows with its thrust to this power."""


class Battery:
    """A store of energy that drains with thrust. A full one carries `weight_n` for `endurance_s`."""

    def __init__(self, endurance_s: float, weight_n: float, max_thrust_n: float) -> None:
        self.remaining = 1.0
        """The charge that is left, from 1 to 0."""
        self._endurance_s = endurance_s
        self._weight_n = weight_n
        self._max_thrust_n = max_thrust_n

    @property
    def empty(self) -> bool:
        """Whether it can no longer turn the rotors."""
        return self.remaining == 0

    def drain(self, thrust_n: float, dt: float) -> None:
        """Take out the energy for `dt` seconds of that thrust, or of the most that the rotors give."""
        hover_powers = (min(thrust_n, self._max_thrust_n) / self._weight_n) ** POWER_EXPONENT
        self.remaining = max(self.remaining - hover_powers * dt / self._endurance_s, 0.0)

"""What the summary of a real flight holds besides a simulated one's: its clocks, its truth and its match."""

from dataclasses import dataclass

FIELD = "field"
"""The `sim` of a run that `score` made from the vehicles' own recordings."""


@dataclass(frozen=True)
class RecordedObserver:
    """One vehicle of a real team."""

    name: str
    """Its name in the run's files and gates, such as `obs0`."""
    own_name: str
    """Its name in its onboard config."""
    recorded_s: tuple[float, float] | None
    """The times of its first and last period, on the run's clock. None if it has no recording."""
    clock_offset_s: float | None
    """Its autopilot's clock minus the run's, in the middle of the flight."""


@dataclass(frozen=True)
class TruthFit:
    """How the target's own log was laid on the team's clock and frame, and how good a truth it is."""

    file: str
    clock_offset_s: float
    """The log's clock minus the run's."""
    clock_sigma_s: float | None
    """The standard deviation of that offset. None if the user gave it."""
    rival_offset_s: float | None
    """Another offset that fits about as well, as when the target flies laps. None if there is none."""
    frame_offset_m: tuple[float, float, float]
    """Where the team's bearings put the target less where its log does: mostly their two GPS errors."""
    miss_m: float | None
    """How far the team's bearings pass from the log's position once that is taken out, as a median."""
    speed_m_s: float
    """The target's RMS speed, by which an error of the clock becomes one of position."""
    rate_hz: float
    longest_gap_s: float
    covered_fraction: float
    """The share of the pursuit for which the log gives a position."""


@dataclass(frozen=True)
class MatchingSetting:
    """A scenario's key, with the value that would make a simulation like this flight."""

    key: str
    value: float
    basis: str
    """What it was measured from."""


@dataclass(frozen=True)
class RecordedOrder:
    """An order that reached one vehicle, with what that answered."""

    t: float
    observer: str
    command: str
    answer: str
    automatic: bool
    """Whether the vehicle gave it to itself, because it had lost the operator."""


@dataclass(frozen=True)
class FieldFlight:
    """The facts of a flight that was scored from its vehicles' recordings."""

    observers: tuple[RecordedObserver, ...]
    truth: TruthFit | None
    """None if no log of the target was given."""
    matching: tuple[MatchingSetting, ...] = ()
    orders: tuple[RecordedOrder, ...] = ()

    def notes(self) -> list[str]:
        """Return the sentences that tell a reader what the figures rest on."""
        renamed = [f"{each.name} is {each.own_name}" for each in self.observers if each.name != each.own_name]
        notes = [f"In the results, {', '.join(renamed)}."] if renamed else []
        notes.append("Each observer is taken to have been where it put itself. Collisions are not measured.")
        if (truth := self.truth) is None:
            return [*notes, "No --truth was given, so nothing that needs the target's position is measured."]
        sureness = "as given"
        if truth.clock_sigma_s is not None:
            sigma_m = truth.clock_sigma_s * truth.speed_m_s
            sureness = f"± {truth.clock_sigma_s:.3f} s (1σ), in which the target flies {sigma_m:.2f} m"
        notes.append(f"The clock of {truth.file} is the run's {truth.clock_offset_s:+.3f} s, {sureness}.")
        notes.append(
            f"It covers {truth.covered_fraction:.0%} of the pursuit at {truth.rate_hz:.3g} Hz, with at most "
            f"{truth.longest_gap_s:.2f} s between positions."
        )
        if truth.miss_m is not None:
            east, north, up = truth.frame_offset_m
            notes.append(
                f"The team's bearings put the target {east:+.2f} m east, {north:+.2f} m north and "
                f"{up:+.2f} m up of it, and scatter by {truth.miss_m:.2f} m about that. Both hold the log's "
                "own error too. position_rmse_m includes the shift, and distances from an observer do not."
            )
        return notes

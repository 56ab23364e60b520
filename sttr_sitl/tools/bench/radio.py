"""The bench's test of the radio, which runs beside the others so that teammates' tests overlap with it."""

import threading
import time

from sttr_sitl.autonomy.estimation.trust import FRESH_S
from sttr_sitl.drivers.clock import HostClock
from sttr_sitl.drivers.radio.envelope import LinkQuality
from sttr_sitl.drivers.radio.settings import read_key
from sttr_sitl.drivers.radio.team_radio import Service, TeamRadio, open_port
from sttr_sitl.onboard.greeting import Greeter, greeting_of
from sttr_sitl.onboard.settings import CompanionSettings
from sttr_sitl.tools.finding import Finding, Severity, found

_HEARTBEAT_S = 0.25
"""Between heartbeats. That is a little less traffic than a thin radio has in flight."""
_MEASURING_S = 4.0
"""How long it goes on after it has heard everyone, for its own figures and for those of the last to start."""
_LOSSY = 0.2
"""Past this share, several messages in a row are lost often enough to make a bearing stale."""
_UNUSABLE = 0.5


class RadioTest:
    """Exchanges heartbeats and greetings with teammates that run `bench` or `onboard`, and no position."""

    def __init__(self, settings: CompanionSettings) -> None:
        self._settings = settings
        greeting = greeting_of(settings)
        key = read_key(settings.radio.key_file)
        self._radio = TeamRadio(open_port(settings.radio), settings.membership, key, HostClock())
        self._greeter = Greeter(self._radio, greeting)
        self._has_heard_all = threading.Event()
        self._heard_all_at = 0.0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def has_heard_all(self) -> bool:
        return self._has_heard_all.is_set()

    def findings(self, limit_s: float) -> list[Finding]:
        """Wait up to `limit_s` for teammates that have not been heard, and judge the links."""
        if self._has_heard_all.wait(limit_s):
            time.sleep(max(self._heard_all_at + _MEASURING_S - time.monotonic(), 0))
        self._stop.set()
        self._thread.join()
        links = self._radio.links()
        teammates = sorted(self._settings.radio.peers)
        return [
            *(self._link_finding(name, links.get(name)) for name in teammates),
            self._room(),
            self._agreement(),
        ]

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._radio.close()

    def _run(self) -> None:
        teammates = set(self._settings.radio.peers)
        while not self._stop.wait(_HEARTBEAT_S):
            self._radio.notify(Service.HEARTBEAT)
            self._greeter.update()
            if not self.has_heard_all and teammates <= self._radio.links().keys() & self._greeter.compared:
                self._heard_all_at = time.monotonic()
                self._has_heard_all.set()

    def _link_finding(self, name: str, link: LinkQuality | None) -> Finding:
        if link is None:
            dropped = "".join(f" Dropped {count}: {cause}." for cause, count in self._radio.rejects().items())
            advice = (
                f"Run `bench` or `onboard` on {name} at the same time, and check its address and its key."
            )
            return Finding("radio", Severity.PROBLEM, f"{name} does not answer.{dropped}", advice)
        lost = 1 - link.delivered
        return found(
            "radio",
            f"{name} answers in {1e3 * link.round_trip_s:.0f} ms, so their clocks can be matched to "
            f"within half of that. {lost:.0%} of its messages are lost.",
            "Check the antennas, and that nothing else uses the channel.",
            problem=lost > _UNUSABLE or link.round_trip_s > 2 * FRESH_S,
            warning=lost > _LOSSY or link.round_trip_s > FRESH_S,
        )

    def _room(self) -> Finding:
        plan = self._settings.send_plan
        bit_s = 8 * (plan.message_bytes + plan.wrapping_bytes) * plan.send_hz
        return found(
            "radio",
            f"In flight it sends {'compact' if plan.compact else 'full'} messages at "
            f"{plan.send_hz:.3g} Hz, which take {bit_s / 1e3:.1f} kbit/s.",
            "Parts of them do not fit, so the team may not follow. Use a faster radio, or fewer vehicles.",
            problem=plan.trimmed,
        )

    def _agreement(self) -> Finding:
        compared = sorted(self._greeter.compared & set(self._settings.radio.peers))
        if differences := self._greeter.differences:
            evidence = f"They disagree: {'; '.join(differences)}."
            return Finding(
                "team", Severity.PROBLEM, evidence, "Install one version, and use the folders of one export."
            )
        if not compared:
            return Finding("team", Severity.WARNING, "No teammate's version and settings could be compared.")
        return Finding("team", Severity.OK, f"Its version and settings are those of {', '.join(compared)}.")

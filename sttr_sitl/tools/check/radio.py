"""Does the radio carry the traffic, to everyone, in time?"""

import math

import numpy as np

from sttr_sitl.autonomy.estimation.registry import message_bytes
from sttr_sitl.autonomy.estimation.trust import FRESH_S
from sttr_sitl.autonomy.messages import report
from sttr_sitl.scenario.network import network_for
from sttr_sitl.sim.radio.topology import audiences
from sttr_sitl.tools.check.evidence import Evidence
from sttr_sitl.tools.finding import Finding, found

LEAST_TRUSTED = 0.8
"""Observers hold while they have no estimate to trust. With less than this, the target gets away."""
_BUSY = 0.8
"""The share of the bandwidth past which a few larger messages fill the queue."""
_LOSSY = 0.2
"""Past this, five messages in a row are lost often enough to make a bearing stale."""
_LONG_WAIT_S = 0.25
"""A longer wait is most of the time that an observer takes to answer a turn."""


def radio(evidence: Evidence) -> Finding:
    scenario, trace = evidence.scenario, evidence.trace[evidence.pursuit]
    names = scenario.observers.names
    network = network_for(scenario.estimator, scenario.network, len(names))
    size = message_bytes(scenario.estimator, len(names))
    size += report.size_bytes(min(len(names), report.MAX_SIGHTINGS)) if scenario.calibrates else 0
    needed = round(8 * size * scenario.camera.rate_hz)
    listeners = audiences(network, dict(zip(names, trace["position"][0], strict=True)))
    deaf = [name for name in names if not any(name in each for each in listeners.values())]
    lengths = np.linalg.norm(trace["position"][:, :, None] - trace["position"][:, None], axis=3)
    longest_m = float(lengths[trace["sent"] > 0].max(initial=0))
    lost, late = (evidence.expected(f"{kind}_packet_fraction") or 0.0 for kind in ("lost", "late"))
    text = (
        f"Each observer sends {needed:,} bit/s over up to {longest_m:.0f} m. "
        f"{lost:.0%} of packets are lost, and {late:.0%} come late."
    )
    latency_s = scenario.latency_periods / scenario.camera.rate_hz
    if network.wait_s:
        speed = float(np.linalg.norm(trace["target"][:, 1], axis=1).max())
        text += (
            f" With the wait of {network.wait_s:g} s, a setpoint acts {latency_s:.2g} s after its frame."
            f" The target flies up to {speed * latency_s:.1f} m in that time."
        )
    linking = "network.neighbours" if network.links is None else "network.links"
    strains = {
        f"{', '.join(deaf)} can hear nobody: add to {linking}.": bool(deaf),
        f"Raise network.bandwidth_bit_s to {math.ceil(needed / _BUSY)}, or lower camera.rate_hz.": (
            needed > _BUSY * (network.bandwidth_bit_s or math.inf)
        ),
        f"Raise network.range_m above {math.ceil(longest_m)}, or lower pursuit.standoff_m.": (
            longest_m > (network.range_m or math.inf)
        ),
        "Lower network.loss or network.burst_s.": network.loss > _LOSSY,
        "Lower network.wait_s.": network.wait_s > _LONG_WAIT_S,
        "Lower network.corruption.": network.corruption > _LOSSY,
        f"A bearing is stale after {FRESH_S:g} s: lower network.latency_s and network.jitter_s.": (
            network.latency_s + network.jitter_s > FRESH_S / 2
        ),
        "Lower network.clock_sigma_s.": network.clock_sigma_s > 1 / scenario.camera.rate_hz,
        "Shorten network.outages, or judge around them in gates.extra.": bool(network.outages),
    }
    advice = " ".join(remedy for remedy, strained in strains.items() if strained)
    seen = (evidence.expected("tracked_fraction") or 0.0) >= LEAST_TRUSTED
    starved = seen and (evidence.expected("trusted_fraction") or 0.0) < LEAST_TRUSTED
    problem = bool(deaf) or (bool(advice) and starved and (not network.outages or bool(evidence.failing())))
    return found("radio", text, advice, problem=problem, warning=bool(advice))

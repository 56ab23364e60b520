"""Does the radio carry the team's traffic in time, and can the team learn its own sensors' errors?"""

import math
from collections.abc import Iterator

import numpy as np

from sttr_sitl.autonomy.estimation.trust import FRESH_S
from sttr_sitl.drivers.radio.sending import TEAM_SHARE, SendPlan
from sttr_sitl.scenario.model import Scenario
from sttr_sitl.scenario.network import network_for
from sttr_sitl.sim.radio import audiences
from sttr_sitl.tools.check.evidence import Evidence
from sttr_sitl.tools.finding import Finding, found

LEAST_TRUSTED = 0.8
"""Observers hold while they have no estimate to trust. With less than this, the target gets away."""
_BUSY = 1.05 * TEAM_SHARE
"""Past this share of a bit rate, which is a little more than the observers plan for, queues build up."""
_LOSSY = 0.2
"""Past this, five messages in a row are lost often enough to make a bearing stale."""
_LONG_WAIT_S = 0.25
"""A longer wait is most of the time that an observer takes to answer a turn."""
_MATTERS_SHARE = 0.03
"""A position error of this share of the standoff turns a bearing by more than a compass's error does."""


def radio(evidence: Evidence) -> Finding:
    """Find whether the radio carries the traffic to everyone in time."""
    scenario = evidence.scenario
    trace = evidence.trace[evidence.pursuit]
    names = scenario.observers.names
    network = network_for(scenario.estimator, scenario.network, len(names))
    plan = network.send_plan(scenario, len(names))
    listeners = audiences(network, dict(zip(names, trace["position"][0], strict=True)))
    deaf = [name for name in names if not any(name in each for each in listeners.values())]
    lengths = np.linalg.norm(trace["position"][:, :, None] - trace["position"][:, None], axis=3)
    longest_m = float(lengths[trace["sent"] > 0].max(initial=0))
    lost, late = (evidence.expected(f"{kind}_packet_fraction") or 0.0 for kind in ("lost", "late"))
    text = (
        f"Each observer sends {8 * plan.message_bytes * plan.send_hz:,.0f} bit/s over up to {longest_m:.0f} m"
    )
    if plan.compact or not plan.every_frame:
        text += f", in {'compact' if plan.compact else 'full'} messages at {plan.send_hz:.2g} Hz"
    if (load := network.channel_load(scenario, len(names))) is not None:
        text += f". With their envelopes, the team fills {load:.0%} of the channel"
    text += f". {lost:.0%} of messages are lost, and {late:.0%} come late."
    if plan.trimmed:
        text += " The radio is so thin that parts of each message are left out."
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
        **dict.fromkeys(_thin_radio(scenario, plan), True),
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
    problem = (
        bool(deaf)
        or plan.trimmed
        or (bool(advice) and starved and (not network.outages or bool(evidence.failing())))
    )
    return found("radio", text, advice, problem=problem, warning=bool(advice))


def _thin_radio(scenario: Scenario, plan: SendPlan) -> Iterator[str]:
    """Yield advice for each limit on the bit rate that the plan overloads, or that has cut its messages."""
    network = scenario.network
    count = scenario.observers.count
    unlimited = network.model_copy(update={"bandwidth_bit_s": None, "channel_bit_s": None})
    ample = unlimited.model_copy(update={"compact": plan.compact}).send_plan(scenario, count)
    limits = {"bandwidth_bit_s": (1, 0), "channel_bit_s": (count, plan.wrapping_bytes)}
    for key, (senders, wrapping_bytes) in limits.items():
        sent, wanted = (
            8 * (each.message_bytes + wrapping_bytes) * each.send_hz * senders for each in (plan, ample)
        )
        limit = getattr(network, key) or math.inf
        if (wanted if plan.trimmed else sent) > _BUSY * limit:
            yield f"Raise network.{key} to {math.ceil(wanted / TEAM_SHARE)}."


def calibration(evidence: Evidence) -> list[Finding]:
    """One finding if the sensors have errors, or are assumed to. Otherwise none."""
    scenario = evidence.scenario
    sizes = scenario.sensors.sizes
    if not (sizes.has_pose_errors or scenario.calibrates):
        return []
    relative = evidence.expected("relative_position_rmse_m")
    text = "" if relative is None else f"Seen from an observer, the estimate is {relative:.2f} m off. "
    failing = bool(evidence.failing("relative_position_rmse_m", "misleading_fraction"))
    if not scenario.calibrates:
        text += "The sensors' errors are not corrected."
        matters = max(sizes.position_sigmas_m) > _MATTERS_SHARE * scenario.pursuit.standoff_m
        return [
            found(
                "calibration", text, "Set self_calibration.enabled to true.", problem=failing, warning=matters
            )
        ]
    sigmas = evidence.trace["pose_error"][evidence.pursuit][:, :, 1]
    if np.isnan(sigmas).all():
        return []  # no computer ran during the pursuit, which the other findings report
    position_m = np.nanmedian(np.linalg.norm(sigmas[..., :3], axis=-1))
    azimuth = np.nanmedian(sigmas[..., 3])
    text += (
        f"Self-calibration leaves a σ of {position_m:.2f} m in each one's place in the team, "
        f"and {np.degrees(azimuth):.1f}° in its heading."
    )
    pair = scenario.observers.count == 2
    if pair:
        text += " With two observers less is observable: few boxes check each other, so errors fade slowly."
    advice = (
        "Raise observers.count."
        if pair
        else "Lower pursuit.standoff_m, so that teammates are larger in view."
    )
    return [found("calibration", text, advice, problem=failing, warning=pair)]

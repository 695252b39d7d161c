"""Presents the results of a simulation as figures, and as a text with advice."""

from collections.abc import Iterator
from dataclasses import dataclass

from p1link.settings import HOUR_S, megahertz
from p1relay.link.quality import SENSITIVITY_DBM
from p1relay.simulation.trial import Scenario, Trial

_NEARLY_ALL = 0.99
_AT_THE_LIMIT = 0.9
_SAFE_MARGIN_DB = 2
# No retry escapes a lasting fade, so even a rare one costs frames.
_LASTING_FADE_DEVIATIONS = 2


@dataclass(frozen=True)
class Report:
    """The fields that `simulate --json` prints.

    A duty cycle is that of the busiest hour, unless its name says `mean`: then it covers the whole
    run. With several nodes, a node duty cycle is the highest among them, while frame counts and
    timings describe only the first node.
    """

    frames: int
    delivered: int
    delivery_rate: float
    rejections: dict[str, int]
    duration_s: float
    readings_per_hour: float
    longest_gap_s: float | None
    median_latency_s: float | None
    node_airtime_ms_per_frame: float | None
    gateway_airtime_ms_per_frame: float | None
    node_duty_cycle: float
    gateway_duty_cycle: float
    node_mean_duty_cycle: float
    gateway_mean_duty_cycle: float
    duty_cycle_limit: float
    worst_delivery_rate: float
    spreading_factor: int  # at the end of the run
    delivery_rates: list[float]  # one for each node


def report_of(trial: Trial) -> Report:
    tallies, interval_s = trial.tallies, trial.scenario.interval_s
    tally, all_delivered = tallies[0], sum(each.delivered for each in tallies)
    duration_s = tally.sent * interval_s
    return Report(
        frames=tally.sent,
        delivered=tally.delivered,
        delivery_rate=tally.delivery_rate,
        rejections=dict(tally.rejections),
        duration_s=duration_s,
        readings_per_hour=tally.delivery_rate * HOUR_S / interval_s,
        longest_gap_s=tally.longest_gap_s if tally.delivered > 1 else None,
        median_latency_s=tally.median_latency_s,
        node_airtime_ms_per_frame=tally.per_frame_ms(tally.node),
        gateway_airtime_ms_per_frame=tally.gateway.total_us / 1000 / all_delivered
        if all_delivered
        else None,
        node_duty_cycle=max(each.node.peak_duty_cycle for each in tallies),
        gateway_duty_cycle=tally.gateway.peak_duty_cycle,
        node_mean_duty_cycle=max(each.node.mean_duty_cycle(duration_s) for each in tallies),
        gateway_mean_duty_cycle=tally.gateway.mean_duty_cycle(duration_s),
        duty_cycle_limit=trial.scenario.settings.duty_cycle_ppm / 1e6,
        worst_delivery_rate=min(each.delivery_rate for each in tallies),
        spreading_factor=trial.world.station.spreading_factor,
        delivery_rates=[each.delivery_rate for each in tallies],
    )


def in_words(report: Report, scenario: Scenario) -> str:
    settings = scenario.settings
    factor = f"SF{report.spreading_factor}" + (" at the end (auto)" if settings.is_auto else "")
    rows = {
        "Radio": f"{megahertz(settings.frequency_khz)} MHz, {factor}, "
        f"duty cycle at most {100 * report.duty_cycle_limit:g}%",
        "Delivered": f"{report.delivered:,} of {report.frames:,} frames "
        f"({report.delivery_rate:.2%}), {report.readings_per_hour:,.0f} an hour",
        "Longest gap": _shown(report.longest_gap_s, "{:,.0f} s"),
        "Delay": _shown(report.median_latency_s, "{:,.2f} s (median)"),
        "Node airtime": _airtime(report.node_airtime_ms_per_frame, report.node_mean_duty_cycle),
        "Gateway airtime": _airtime(
            report.gateway_airtime_ms_per_frame, report.gateway_mean_duty_cycle
        ),
    }
    if scenario.nodes > 1:
        rows["Worst node"] = (
            f"{report.worst_delivery_rate:.2%} delivered, of {scenario.nodes} nodes"
        )
    if len(scenario.node_path_losses_db) > 1:
        places = zip(scenario.node_path_losses_db, report.delivery_rates, strict=True)
        for number, (loss_db, share) in enumerate(places, 1):
            rows[f"Node {number}"] = f"{share:.2%} delivered, at {loss_db:g} dB"
    if report.duration_s >= HOUR_S:
        rows["Busiest hour"] = (
            f"node {report.node_duty_cycle:.2%}, gateway {report.gateway_duty_cycle:.2%}"
        )
    table = "\n".join(f"{name:<17}{text}" for name, text in rows.items())
    return f"{table}\n\n" + "\n".join(_verdict(report, scenario))


def _airtime(per_frame_ms: float | None, share: float) -> str:
    return f"{_shown(per_frame_ms, '{:,.0f} ms a frame')}; {share:.2%} of the time"


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)


def _verdict(report: Report, scenario: Scenario) -> Iterator[str]:
    if report.rejections:
        yield "The gateway rejected frames, so this says little about the link."
        return
    if report.worst_delivery_rate >= _NEARLY_ALL:
        yield "You would get every reading, or very nearly."
        return
    channel, near_limit = scenario.channel, _AT_THE_LIMIT * report.duty_cycle_limit
    fades_db = channel.fading_db + _LASTING_FADE_DEVIATIONS * channel.slow_fading_db
    if _weakest_margin_db(scenario, report) < _SAFE_MARGIN_DB + fades_db:
        choice = "" if scenario.settings.is_auto else ', or the spreading factor "auto",'
        yield f"The signal is weak. A better place for either antenna{choice} gives more."
    elif max(report.node_duty_cycle, report.node_mean_duty_cycle) >= near_limit:
        yield (
            "The duty cycle is the limit, and the node sends the newest frames that fit. "
            "A lower spreading factor, or a band with a higher limit, gives more."
        )
    elif max(report.gateway_duty_cycle, report.gateway_mean_duty_cycle) >= near_limit:
        yield "The gateway's duty cycle is the limit. A second one, on another channel, gives more."
    elif channel.busy:
        yield "Other traffic costs frames. `p1relay doctor` looks for a better channel."
    elif channel.is_hidden and scenario.nodes > 1:
        yield (
            "Nodes that cannot hear each other collide. "
            "A second gateway, on another channel, gives more."
        )
    elif channel.loss:
        yield "Lost packets cost frames. A better place for either antenna gives more."
    elif report.duration_s >= HOUR_S:
        yield "Frames were skipped while the node waited for airtime to send a whole one."
    if report.duration_s < HOUR_S:
        yield "The node must first earn its airtime, which weighs heavily in so short a capture."


def _weakest_margin_db(scenario: Scenario, report: Report) -> float:
    """Returns the farthest node's link margin, for the uplink or downlink, whichever is weaker."""
    channel = scenario.channel
    path_loss_db = max(
        [channel.path_loss_db, *scenario.later_path_losses_db, *scenario.node_path_losses_db]
    )
    noise_db = max(channel.node_noise_db, channel.gateway_noise_db)
    level_dbm = scenario.settings.power_dbm - path_loss_db
    return level_dbm - noise_db - SENSITIVITY_DBM[report.spreading_factor]

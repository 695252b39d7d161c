"""What a simulation found, as figures and in words."""

from collections.abc import Iterator
from dataclasses import dataclass

from p1link.settings import HOUR_S, RadioSettings, megahertz
from p1relay.simulation.tally import Tally

_NEARLY_ALL = 0.99
_AT_THE_LIMIT = 0.9


@dataclass(frozen=True)
class Report:
    """The fields of `simulate --json`. A duty cycle is the busiest hour's, unless it is a mean."""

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


def report_of(tally: Tally, settings: RadioSettings, interval_s: float) -> Report:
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
        gateway_airtime_ms_per_frame=tally.per_frame_ms(tally.gateway),
        node_duty_cycle=tally.node.peak_duty_cycle,
        gateway_duty_cycle=tally.gateway.peak_duty_cycle,
        node_mean_duty_cycle=tally.node.mean_duty_cycle(duration_s),
        gateway_mean_duty_cycle=tally.gateway.mean_duty_cycle(duration_s),
        duty_cycle_limit=settings.duty_cycle_ppm / 1e6,
    )


def in_words(report: Report, settings: RadioSettings, loss: float) -> str:
    rows = {
        "Radio": f"{megahertz(settings.frequency_khz)} MHz, SF{settings.spreading_factor}, "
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
    if report.duration_s >= HOUR_S:
        rows["Busiest hour"] = (
            f"node {report.node_duty_cycle:.2%}, gateway {report.gateway_duty_cycle:.2%}"
        )
    table = "\n".join(f"{name:<17}{text}" for name, text in rows.items())
    return f"{table}\n\n" + "\n".join(_verdict(report, loss))


def _airtime(per_frame_ms: float | None, share: float) -> str:
    return f"{_shown(per_frame_ms, '{:,.0f} ms a frame')}; {share:.2%} of the time"


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)


def _verdict(report: Report, loss: float) -> Iterator[str]:
    if report.rejections:
        yield "The gateway rejected frames, so this says little about the link."
        return
    if report.delivery_rate >= _NEARLY_ALL:
        yield "You would get every reading, or very nearly."
        return
    busiest = max(report.node_duty_cycle, report.node_mean_duty_cycle)
    if busiest >= _AT_THE_LIMIT * report.duty_cycle_limit:
        yield (
            "The duty cycle is the limit, and the node sends the newest frames that fit. "
            "A lower spreading factor, or a band with a higher limit, gives more."
        )
    elif loss:
        yield "Lost packets cost frames. A better place for either antenna gives more."
    elif report.duration_s >= HOUR_S:
        yield "Frames were skipped while the node waited for airtime to send a whole one."
    if report.duration_s < HOUR_S:
        yield "The node must first earn its airtime, which weighs heavily in so short a capture."

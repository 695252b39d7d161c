"""Serves `/metrics` for Prometheus. Unknown and stale values are left out, so graphs show a gap."""

from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, PROCESS_COLLECTOR, Metric, generate_latest
from prometheus_client.registry import Collector

from p1relay.decoding.reading.fields import Kind, describe
from p1relay.decoding.reading.reading import Number
from p1relay.health.diagnosis import diagnose
from p1relay.health.overview import MeterState, Snapshot

MEDIA_TYPE = CONTENT_TYPE_PLAIN_0_0_4

# Each row holds a metric's name, the LinkReport field that gives its value, and its help text.
_LINK = (
    ("link_margin_db", "margin_db", "Signal above the weakest that can be received"),
    ("link_rssi_dbm", "rssi_dbm", "Strength of the node's latest packet"),
    ("link_snr_db", "snr_db", "Signal to noise of the node's latest packet"),
    ("link_spreading_factor", "spreading_factor", "The spreading factor in use"),
    ("link_delivery_ratio", "delivery_rate", "Share of the last hour's frames that arrived"),
    ("node_duty_cycle_ratio", "node_duty_cycle", "The node's share of the last hour on air"),
    ("gateway_duty_cycle_ratio", "gateway_duty_cycle", "The gateway's share of the hour on air"),
    ("duty_cycle_limit_ratio", "duty_cycle_limit", "The share of an hour that each end may send"),
    ("node_uptime_seconds", "node_uptime_s", "Time since the node started"),
    ("node_frames_skipped_total", "node_frames_skipped", "Frames that the node did not forward"),
)


class _Sample(NamedTuple):
    name: str  # A name that ends in _total makes the metric a counter.
    documentation: str
    value: float
    labels: dict[str, str]


class _Scrape(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> list[Metric]:
        families: dict[str, Metric] = {}
        for name, documentation, value, labels in _samples(self._snapshot):
            if name not in families:
                family = f"p1relay_{name.removesuffix('_total')}"
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(family, documentation, kind)
            families[name].add_sample(f"p1relay_{name}", labels, value)
        return [*families.values(), *PROCESS_COLLECTOR.collect()]


def exposition(snapshot: Snapshot) -> bytes:
    return generate_latest(_Scrape(snapshot))


def _samples(snapshot: Snapshot) -> Iterator[_Sample]:
    yield _Sample("backlog_readings", "Readings that wait for the broker", snapshot.backlog, {})
    for finding in diagnose(snapshot):
        severity = finding.severity.name.lower()
        labels = {"kind": finding.kind, "severity": severity, "meter": finding.meter or ""}
        yield _Sample("problem", "Something that the status page reports", 1, labels)
    for meter in snapshot.meters:
        labels = {"meter": meter.name}
        yield _Sample("meter_online", "1 while readings arrive", meter.is_online, labels)
        yield _Sample("readings_total", "Readings accepted", meter.reading_count, labels)
        for cause, rejections in meter.rejections.items():
            by_cause = {**labels, "cause": cause}
            yield _Sample("rejections_total", "Frames rejected", rejections.count, by_cause)
        yield from _of_reading(meter, snapshot.now, labels)
        yield from _of_link(meter, snapshot.now, labels)


def _of_reading(meter: MeterState, now: float, labels: dict[str, str]) -> Iterator[_Sample]:
    if meter.reading is None:
        return
    yield _Sample(
        "reading_age_seconds", "Age of the latest reading", now - meter.reading_at, labels
    )
    for name, value in meter.reading.fields.items() if meter.is_online else ():
        info = describe(name)
        if info is not None and isinstance(value, Number):
            suffix = "_total" if info.kind == Kind.REGISTER else ""
            yield _Sample(f"reading_{name}{suffix}", info.label, float(value), labels)


def _of_link(meter: MeterState, now: float, labels: dict[str, str]) -> Iterator[_Sample]:
    if meter.link is None:
        return
    yield _Sample("link_age_seconds", "Time since the node was heard", now - meter.link.at, labels)
    for name, field, documentation in _LINK if now < meter.link.lost_at else ():
        if (value := getattr(meter.link.report, field)) is not None:
            yield _Sample(name, documentation, value, labels)

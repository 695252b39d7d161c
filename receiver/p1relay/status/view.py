"""Builds the JSON for the status page's live values.

Only the page's own JavaScript reads this JSON, so its structure may change between releases. It
says how long ago things happened instead of giving timestamps, since a Raspberry Pi's clock may be
wrong.
"""

from dataclasses import asdict
from decimal import Decimal
from typing import Any

from p1link.release import VERSION
from p1relay.decoding.reading.fields import Kind, describe
from p1relay.decoding.reading.reading import Fields, Number, Value
from p1relay.health.diagnosis import Finding, diagnose
from p1relay.health.overview import LinkState, MeterState, Snapshot, number, power_w
from p1relay.health.phrases import FAIR, ago, duration_in_words
from p1relay.health.recent import SPANS, PlotLine

Json = dict[str, Any]

_PHASES = ("l1", "l2", "l3")


def present(snapshot: Snapshot) -> Json:
    return {
        "version": VERSION,
        "uptime_s": round(snapshot.uptime_s),
        "uptime": duration_in_words(snapshot.uptime_s),
        "findings": [_finding(finding) for finding in diagnose(snapshot)],
        "meters": [_meter(meter, snapshot.now) for meter in snapshot.meters],
        "spans_s": {name: span.length_s for name, span in SPANS.items()},
        "weak_below_db": FAIR.from_db,
    }


def trace(runs: list[PlotLine], span: str) -> Json:
    return {
        **SPANS[span]._asdict(),
        "runs": [[[round(part, 1) for part in point] for point in run] for run in runs],
    }


def _finding(finding: Finding) -> Json:
    severity, advice = finding.severity.name.lower(), _printable(finding.advice)
    return {**asdict(finding), "severity": severity, "advice": advice}


def _meter(meter: MeterState, now: float) -> Json:
    reading = meter.reading
    fields = reading.fields if reading else {}
    registers, others = _rows(fields)
    return {
        "name": meter.name,
        "is_online": meter.is_online,
        "read": ago(now - meter.reading_at) if reading else None,
        "is_authenticated": reading is not None and reading.authenticated,
        "power_w": power_w(fields),
        "phases": _phases(fields),
        "registers": registers,
        "others": others,
        "reading_count": meter.reading_count,
        "rejections": {cause: each.count for cause, each in meter.rejections.items()},
        "link": _link(meter.link, now) if meter.link else None,
    }


def _link(link: LinkState, now: float) -> Json:
    report, age_s = link.report, now - link.at
    grade, uptime_s = link.grade(report.margin_db), report.node_uptime_s
    return {
        **asdict(report),
        "is_heard": now < link.lost_at,
        "heard": ago(age_s),
        "word": grade.word,
        "advice": grade.advice,
        "node_uptime": None if uptime_s is None else duration_in_words(uptime_s + age_s),
    }


def _phases(fields: Fields) -> list[Json]:
    phases = []
    for phase in _PHASES:
        watts, volts = power_w(fields, phase), number(fields.get(f"voltage_{phase}_v"))
        # The current is passed as text, so that the page shows the meter's own decimals: 2 or 2.00.
        amperes = _digits(fields.get(f"current_{phase}_a"))
        values = {"power_w": watts, "voltage_v": volts, "current_a": amperes}
        if any(value is not None for value in values.values()):
            phases.append({"name": phase.upper(), **values})
    return phases


def _rows(fields: Fields) -> tuple[list[Json], list[Json]]:
    """Returns two lists of rows: the registers that a household pays for, and the other scalars.

    Numbers are sent as text, so that the page shows exactly the decimals that the meter gave.
    """
    registers: list[Json] = []
    others: list[Json] = []
    for name, value in fields.items():
        info = describe(name)
        if info is None or not isinstance(value, str | Number) or value == "":
            continue
        text = _printable(value) if isinstance(value, str) else _digits(value)
        row = {"label": info.label, "text": text, "unit": info.unit}
        is_billed = info.kind == Kind.REGISTER and info.unit != "kvarh"
        (registers if is_billed else others).append(row)
    return registers, others


def _digits(value: Value) -> str | None:
    return format(Decimal(value), "f") if isinstance(value, Number) else None


def _printable(text: str) -> str:
    """Replaces control characters and right-to-left overrides, which could disguise the text."""
    return "".join(
        each if each.isprintable() else " " if each.isspace() else "\N{REPLACEMENT CHARACTER}"
        for each in text
    )

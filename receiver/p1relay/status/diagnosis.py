"""What is wrong, in plain language.

Readings pass from the meter to the node, over the air, through the checks and on to the broker.
A break is named once, where it is, and its effects further along are not listed as faults.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

from p1relay.status.phrases import WEAK, ago, counted, duration_in_words
from p1relay.status.snapshot import LinkState, MeterState, Snapshot, StandingProblem

_PATIENCE_AT_START_S = 180
_REJECTION_IS_NEWS_S = 600
_RESTART_IS_NEWS_S = 3600
_NOTABLE_BACKLOG = 30
_GOOD_DELIVERY_RATE = 0.9
_READINGS_FOR_A_RATE = 30  # among fewer, the frames missed while connecting weigh too much
_AIRTIME_USED_UP = 0.8  # of the limit; the pacer keeps a little in hand


class Severity(IntEnum):
    NOTE = 1
    WARNING = 2  # readings still get through
    ERROR = 3  # readings do not get through


@dataclass(frozen=True)
class Finding:
    severity: Severity
    kind: str  # the label in /metrics, so never renamed
    title: str
    advice: str
    meter: str | None = None


_STANDING = {
    "broker": (Severity.ERROR, "Readings do not reach the MQTT broker"),
    "radio": (Severity.ERROR, "The gateway's radio does not work"),
    "serial": (Severity.ERROR, "The P1 cable cannot be read"),
    "lock-out": (Severity.ERROR, "The meter is locked out"),
    "old store": (Severity.WARNING, "The store was damaged"),
    "clock": (Severity.WARNING, "The meter's clock and the gateway's disagree"),
    "model": (Severity.NOTE, "Some of the meter's values are left out"),
    "store": (Severity.WARNING, "Trouble with the store on disk"),
    "topics": (Severity.WARNING, "The MQTT broker refuses some topics"),
    "packet size": (Severity.WARNING, "A message is too large for the MQTT broker"),
    "listener": (Severity.WARNING, "A network port cannot be opened"),
}
_BAD_RESTARTS = {
    "brownout": "Its supply voltage dipped. Check the P1 cable, or power the node over USB.",
    "software": "It left safe mode, which follows a dip in its supply or a crash. Check its power.",
    "watchdog": "It had stopped responding. If this repeats, check its power and its radio.",
    "exception": "Its program failed. If this repeats, its USB console shows why.",
}


def diagnose(snapshot: Snapshot) -> list[Finding]:
    """The worst first."""
    findings = [_standing(problem, snapshot.backlog) for problem in snapshot.problems]
    if snapshot.backlog >= _NOTABLE_BACKLOG and all(each.kind != "broker" for each in findings):
        findings.append(Finding(Severity.NOTE, "backlog", "Catching up", _queued(snapshot.backlog)))
    for meter in snapshot.meters:
        findings += (replace(each, meter=meter.name) for each in _of_meter(meter, snapshot))
    return sorted(findings, key=lambda finding: -finding.severity)


def is_healthy(snapshot: Snapshot) -> bool:
    return all(finding.severity < Severity.ERROR for finding in diagnose(snapshot))


def _standing(problem: StandingProblem, backlog: int) -> Finding:
    subject, advice = problem.subject, _sentence(problem.message)
    severity, title = _STANDING.get(subject, (Severity.WARNING, f"Trouble with the {subject}"))
    if subject == "broker" and backlog:
        advice += " " + _queued(backlog)
    return Finding(severity, subject, title, advice, problem.meter)


def _queued(backlog: int) -> str:
    return f"Waiting to be sent: {counted(backlog, 'reading')}."


def _of_meter(meter: MeterState, snapshot: Snapshot) -> Iterator[Finding]:
    link, now = meter.link, snapshot.now
    rejections = list(_rejections(meter, now))
    yield from rejections
    if link and now < link.lost_at:
        yield from _of_link(meter, link, now)
    is_explained = any(each.severity == Severity.ERROR for each in rejections) or any(
        (problem.subject in ("serial", "lock-out") and problem.meter == meter.name)
        or (problem.subject == "radio" and (link or meter.reading is None))
        for problem in snapshot.problems
    )
    if not meter.is_online and not is_explained:
        yield _why_offline(meter, snapshot)


def _rejections(meter: MeterState, now: float) -> Iterator[Finding]:
    link = meter.link
    is_broken_earlier = link is not None and (now >= link.lost_at or link.report.meter_silent)
    for cause, rejections in meter.rejections.items():
        age_s = now - rejections.at
        if age_s >= _REJECTION_IS_NEWS_S:
            continue
        tally = f"Rejected so far: {rejections.count:,}, the latest {ago(age_s)}."
        advice = f"{_sentence(rejections.message)} {tally}"
        if meter.is_online or is_broken_earlier or rejections.at < meter.reading_at:
            yield Finding(Severity.WARNING, f"rejected_{cause}", "A frame was rejected", advice)
        else:
            title = "Frames arrive, but are rejected"
            yield Finding(Severity.ERROR, f"rejected_{cause}", title, advice)


def _why_offline(meter: MeterState, snapshot: Snapshot) -> Finding:
    link, now = meter.link, snapshot.now
    if link and now >= link.lost_at:
        grade = link.grade(link.steady_margin_db)
        remedy = (
            f"Its signal was weak. {grade.advice}"
            if grade.word == WEAK.word
            else "Check that it has power, and that both antennas are in place."
        )
        advice = f"It was last heard {ago(now - link.at)}. {remedy}"
        return Finding(Severity.ERROR, "node_not_heard", "The node is not heard", advice)
    if link and link.report.meter_garbled:
        title = "The node is heard, but the meter's data is garbled"
        advice = (
            "Bytes arrive, but make no frames. Check the inverter, the ground and the baud rate."
        )
        return Finding(Severity.ERROR, "meter_garbled", title, advice)
    if link and link.report.meter_silent:
        title = "The node is heard, but the meter is silent"
        advice = "Check the cable to the meter, and ask your grid operator if its P1 port is on."
        return Finding(Severity.ERROR, "meter_silent", title, advice)
    if meter.reading is None and snapshot.uptime_s < _PATIENCE_AT_START_S:
        advice = "The gateway has just started. This can take a minute or two."
        return Finding(Severity.NOTE, "starting", "Waiting for the first reading", advice)
    return _overdue(meter, snapshot)


def _overdue(meter: MeterState, snapshot: Snapshot) -> Finding:
    if meter.link and meter.link.at <= meter.reading_at:
        advice = "Nothing has come from the node since. Check that it has power."
    elif meter.link:
        heard = ago(snapshot.now - meter.link.at)
        advice = f"The node was heard {heard}, but no whole frame has come through."
    elif meter.reading:
        advice = "Nothing comes in on the P1 cable. Check its plug at the meter."
    else:
        advice = (
            "With a node, check that it has power and is in range. With a cable, check its plug "
            "at the meter and the baud rate. `p1relay doctor` tests each step."
        )
    silence = duration_in_words(min(snapshot.now - meter.reading_at, snapshot.uptime_s))
    return Finding(Severity.ERROR, "no_readings", f"No reading for {silence}", advice)


def _of_link(meter: MeterState, link: LinkState, now: float) -> Iterator[Finding]:
    report, grade = link.report, link.grade(link.steady_margin_db)
    if grade.word == WEAK.word:
        yield Finding(Severity.WARNING, "weak_signal", "The radio signal is weak", grade.advice)
    if report.node_uptime_s is not None and report.node_reset_cause in _BAD_RESTARTS:
        uptime_s = report.node_uptime_s + now - link.at
        if uptime_s < _RESTART_IS_NEWS_S:
            title = f"The node restarted {ago(uptime_s)}"
            advice = _BAD_RESTARTS[report.node_reset_cause]
            yield Finding(Severity.WARNING, "node_restarted", title, advice)
    rate = report.delivery_rate
    is_rate_telling = meter.is_online and meter.reading_count >= _READINGS_FOR_A_RATE
    if is_rate_telling and rate is not None and rate < _GOOD_DELIVERY_RATE:
        title = f"{int(rate * 100)}% of the last hour's frames arrived"
        if report.node_duty_cycle >= _AIRTIME_USED_UP * report.duty_cycle_limit:
            remedy = (
                "With a better spot for an antenna, the gateway picks a faster rate."
                if report.is_rate_auto
                else "A lower spreading factor carries more."
            )
            advice = (
                "The node uses all the airtime that it may, and skips frames to stay within it. "
                f"The registers lose nothing by that. {remedy}"
            )
            yield Finding(Severity.NOTE, "airtime_used_up", title, advice)
        else:
            advice = "Interference or a fading signal can do this. Try another spot for an antenna."
            yield Finding(Severity.WARNING, "frames_lost", title, advice)


def _sentence(message: str) -> str:
    """Messages are written for the log, in lower case and without a full stop."""
    first_word = message.partition(" ")[0]
    if first_word.isalpha():  # a path or a host name keeps its case
        message = message[0].upper() + message[1:]
    return message if message.endswith((".", "?", "!")) else message + "."

"""Finds the current faults in a snapshot of the gateway's state.

Only root causes are reported. If a node is not heard, its missing readings are not a second fault.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from p1relay.health import faults
from p1relay.health.faults import KnownFault, Severity
from p1relay.health.overview import LinkState, MeterState, Snapshot, StandingProblem
from p1relay.health.phrases import WEAK, ago, counted, duration_in_words

_PATIENCE_AT_START_S = 180
_SHOW_REJECTION_FOR_S = 600
_SHOW_RESTART_FOR_S = 3600
_NOTABLE_BACKLOG = 30
_STALLED_AFTER_S = 10
_GOOD_DELIVERY_RATE = 0.9
# Judge the delivery rate only after this many readings, since every link loses frames at first.
_READINGS_FOR_A_RATE = 30
# A node always stays somewhat below its legal duty cycle limit. It counts as out of airtime once it
# uses this fraction of the limit.
_AIRTIME_USED_UP = 0.8
# Each text names every event that the node reports under that cause. A node before 0.4 reports a
# saved file as "software". A later one reports "reload", which is no fault.
_BAD_RESTARTS = {
    "brownout": (faults.NODE_LOST_POWER, "Its supply voltage dipped."),
    "software": (
        faults.NODE_CRASHED,
        "It left safe mode, or somebody at the board reset it, flashed it or saved a file.",
    ),
    "watchdog": (faults.NODE_CRASHED, "It had stopped responding."),
    "exception": (faults.NODE_CRASHED, "Its program failed, or somebody pressed Ctrl-C."),
}


@dataclass(frozen=True)
class Finding:
    """One occurrence of a fault, as it is shown to the user."""

    severity: Severity
    kind: str
    title: str
    advice: str  # what happened, and what to do
    meter: str | None = None


def diagnose(snapshot: Snapshot) -> list[Finding]:
    """Lists the current faults, the most severe first."""
    findings = [_standing(problem, snapshot.backlog) for problem in snapshot.problems]
    is_broker_away = any(each.kind == faults.BROKER_FAILS.kind for each in findings)
    if snapshot.backlog >= _NOTABLE_BACKLOG and not is_broker_away:
        findings.append(_finding(_why_queued(snapshot), _queued(snapshot.backlog)))
    for meter in snapshot.meters:
        findings += (replace(each, meter=meter.name) for each in _of_meter(meter, snapshot))
    return sorted(findings, key=lambda finding: -finding.severity)


def is_healthy(snapshot: Snapshot) -> bool:
    return all(finding.severity < Severity.ERROR for finding in diagnose(snapshot))


def _finding(fault: KnownFault, what_happened: str = "", title_ending: str = "") -> Finding:
    title, advice = f"{fault.title} {title_ending}", f"{what_happened} {fault.remedy}"
    return Finding(fault.severity, fault.kind, title.strip(), advice.strip())


def _standing(problem: StandingProblem, backlog: int) -> Finding:
    """Turns a reported problem into a Finding. The problem's message already has the remedy."""
    fault, advice = faults.of_kind(problem.subject), _sentence(problem.message)
    if fault is faults.BROKER_FAILS and backlog:
        advice += " " + _queued(backlog)
    return Finding(fault.severity, fault.kind, fault.title, advice, problem.meter)


def _why_queued(snapshot: Snapshot) -> KnownFault:
    """Tells a backlog that is being sent from one that grows because the broker is frozen.

    A frozen broker keeps its connection open, so it takes up to a minute to count as away. A fall
    from a small backlog is only a live reading, which may have been the last before it froze.
    """
    fall = snapshot.backlog_fall
    is_sent = fall.from_readings >= _NOTABLE_BACKLOG and snapshot.now - fall.at < _STALLED_AFTER_S
    return faults.CATCHING_UP if is_sent else faults.BROKER_STALLS


def _queued(backlog: int) -> str:
    return f"Waiting to be sent: {counted(backlog, 'reading')}."


def _of_meter(meter: MeterState, snapshot: Snapshot) -> Iterator[Finding]:
    link, now = meter.link, snapshot.now
    rejections = list(_rejections(meter, now))
    yield from rejections
    if link and now < link.lost_at:
        yield from _of_link(meter, link, now)
    own_faults = (faults.CABLE_FAILS.kind, faults.LOCKED_OUT.kind, faults.CROSSED.kind)
    is_explained = any(each.severity == Severity.ERROR for each in rejections) or any(
        (problem.subject in own_faults and problem.meter == meter.name)
        or (problem.subject == faults.RADIO_FAILS.kind and (link or meter.reading is None))
        for problem in snapshot.problems
    )
    if not meter.is_online and not is_explained:
        yield _why_offline(meter, snapshot)


def _rejections(meter: MeterState, now: float) -> Iterator[Finding]:
    link = meter.link
    is_broken_earlier = link is not None and (now >= link.lost_at or link.report.meter_silent)
    for cause, rejections in meter.rejections.items():
        age_s = now - rejections.at
        if age_s >= _SHOW_REJECTION_FOR_S:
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
        heard, grade = f"It was last heard {ago(now - link.at)}.", link.grade(link.steady_margin_db)
        if grade.word == WEAK.word:
            fault = replace(faults.NODE_NOT_HEARD, remedy=grade.advice)
            return _finding(fault, f"{heard} Its signal was weak.")
        return _finding(faults.NODE_NOT_HEARD, heard)
    if link and link.report.meter_garbled:
        return _finding(faults.METER_GARBLED, "Bytes arrive, but make no frames.")
    if link and link.report.meter_silent:
        return _finding(faults.METER_SILENT)
    if meter.reading is None and snapshot.uptime_s < _PATIENCE_AT_START_S:
        return _finding(faults.STARTING)
    return _overdue(meter, snapshot)


def _overdue(meter: MeterState, snapshot: Snapshot) -> Finding:
    """Reports a reading that is overdue for no known cause, with the likeliest remedy."""
    if meter.link and meter.link.at <= meter.reading_at:
        likeliest, detail = faults.NODE_NOT_HEARD, "Nothing has come from the node since."
    elif meter.link:
        heard = ago(snapshot.now - meter.link.at)
        likeliest = faults.FRAMES_LOST
        detail = f"The node was heard {heard}, but no whole frame has come through."
    elif meter.reading:
        likeliest, detail = faults.METER_SILENT, "Nothing comes in on the cable."
    else:
        likeliest, detail = faults.NO_READINGS, ""
    silence = duration_in_words(min(snapshot.now - meter.reading_at, snapshot.uptime_s))
    return _finding(replace(faults.NO_READINGS, remedy=likeliest.remedy), detail, f"for {silence}")


def _of_link(meter: MeterState, link: LinkState, now: float) -> Iterator[Finding]:
    report, grade = link.report, link.grade(link.steady_margin_db)
    if grade.word == WEAK.word:
        yield _finding(replace(faults.WEAK_SIGNAL, remedy=grade.advice))
    if report.node_outdated:
        yield _finding(faults.NODE_OUTDATED, "Its release is an early one.")
    if report.node_uptime_s is not None and report.node_reset_cause in _BAD_RESTARTS:
        uptime_s = report.node_uptime_s + now - link.at
        if uptime_s < _SHOW_RESTART_FOR_S:
            yield _finding(*_BAD_RESTARTS[report.node_reset_cause], ago(uptime_s))
    rate = report.delivery_rate
    is_rate_telling = meter.is_online and meter.reading_count >= _READINGS_FOR_A_RATE
    if is_rate_telling and rate is not None and rate < _GOOD_DELIVERY_RATE:
        is_at_limit = report.node_duty_cycle >= _AIRTIME_USED_UP * report.duty_cycle_limit
        fault = faults.AIRTIME_USED_UP if is_at_limit else faults.FRAMES_LOST
        yield _finding(fault, f"{int(rate * 100)}% of the last hour's frames arrived.")


def _sentence(message: str) -> str:
    """Turns a log message, which starts in lower case and has no full stop, into a sentence."""
    first_word = message.partition(" ")[0]
    if first_word.isalpha():  # A path or a host name keeps its case.
        message = message[0].upper() + message[1:]
    return message if message.endswith((".", "?", "!")) else message + "."

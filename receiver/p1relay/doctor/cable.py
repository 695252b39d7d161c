"""Checks a meter on a serial cable, by opening the port and waiting for frames."""

import time
from collections.abc import Iterator
from contextlib import closing

from p1link.framing import Fault
from p1relay.config import Config, MeterConfig
from p1relay.decoding.rejection import Cause, RejectedError, rejection_of
from p1relay.doctor.check import Check, Verdict
from p1relay.doctor.evidence import Evidence
from p1relay.doctor.serial_formats import (
    BurstWatcher,
    FoundFormat,
    explain,
    find_format,
    holds_start_of_frame,
)
from p1relay.service.sources.adapters import open_cable
from p1relay.service.sources.meter_port import MeterPort
from p1relay.service.sources.serial_port import PortError

# How long to listen on a cable. The slowest meter sends at least one whole frame in this time.
_CABLE_S = 30


def listen_to_cable(meter: MeterConfig, config: Config, seconds: float) -> Iterator[Check]:
    evidence, subject = Evidence(meter, config.state_dir), f"{meter.name}: cable"
    try:
        with closing(open_cable(meter, config)) as port:
            yield Check(Verdict.OK, subject, f"{port.name} opens; listening")
            start = time.monotonic()
            is_framed = _listen(port, meter.serial_format, evidence, start + min(seconds, _CABLE_S))
        found = None if is_framed else explain(port, meter.serial_format)
        if evidence.has_bytes and not (is_framed or found):
            message = f"no frame at {meter.serial_format} yet; trying the other serial formats"
            yield Check(Verdict.OK, subject, message)
            found = find_format(port.name, meter.serial_format, start + seconds)
    except PortError as error:
        yield Check(Verdict.FAIL, subject, str(error))
        return
    if found:
        yield from _take(found, meter, evidence)
    yield from evidence.checks(config.radio.settings)


def _listen(port: MeterPort, serial_format: str, evidence: Evidence, deadline: float) -> bool:
    """Reads frames from `port` into `evidence`, and returns whether any complete frame arrived.

    Gives up early if the meter's bytes hold no frame header, which suggests a wrong baud rate.
    """
    bursts, is_framed = BurstWatcher(), False
    while not evidence.is_settled and time.monotonic() < deadline:
        for item in port.read():
            if isinstance(item, Fault):
                evidence.note_rejection(rejection_of(item))
            else:
                evidence.note_frame(item)
                is_framed = True
        evidence.has_bytes |= not port.is_quiet
        is_due = bursts.has_seen_one(port) and not is_framed
        if is_due and not holds_start_of_frame(port.unframed, serial_format):
            break
    return is_framed


def _take(found: FoundFormat, meter: MeterConfig, evidence: Evidence) -> Iterator[Check]:
    if found.frame is None:
        evidence.note_rejection(RejectedError(Cause.UNSUPPORTED, str(found.unsupported_kind)))
        return
    evidence.note_frame(found.frame)
    if found.serial_format != meter.serial_format:
        advice = f'set serial_format = "{found.serial_format}" for it'
        message = f"the meter sends {found.serial_format}, not {meter.serial_format}; {advice}"
        yield Check(Verdict.FAIL, f"{meter.name}: serial format", message)

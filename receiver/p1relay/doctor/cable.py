"""Opens a P1 cable as the gateway would, and listens until the meter's state is clear."""

import time
from collections.abc import Iterator
from contextlib import closing

from p1link.framing import Fault
from p1link.port import PortFramer, SerialFormat
from p1relay.config import Config, MeterConfig
from p1relay.decoding.rejection import rejection_of
from p1relay.doctor.check import Check, Verdict
from p1relay.doctor.evidence import Evidence
from p1relay.service.sources.serial_port import PortError, open_port

_CABLE_S = 30  # the rest of one frame and all of the next, from the slowest meter


def listen_to_cable(meter: MeterConfig, config: Config, seconds: float) -> Iterator[Check]:
    evidence, subject = Evidence(meter), f"{meter.name}: cable"
    framer = PortFramer(SerialFormat(meter.serial_format))
    deadline = time.monotonic() + min(seconds, _CABLE_S)
    try:
        with closing(open_port(meter, config)) as port:
            yield Check(Verdict.OK, subject, f"{port.name} opens; listening")
            while not evidence.is_settled and time.monotonic() < deadline:
                data = port.read()
                evidence.has_bytes |= bool(data)
                for item in framer.feed(data):
                    if isinstance(item, Fault):
                        evidence.note_rejection(rejection_of(item))
                    else:
                        evidence.note_frame(item)
    except PortError as error:
        yield Check(Verdict.FAIL, subject, str(error))
        return
    yield from evidence.checks(config.radio.settings)

"""Checks the gateway's radio, and listens to each LoRa node until its meter can be diagnosed."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress

from p1link.radio import RadioError
from p1link.settings import RadioSettings, megahertz
from p1relay.config import Config
from p1relay.config.legal import legal_warnings
from p1relay.decoding.rejection import RejectedError
from p1relay.doctor.channel import check_channel
from p1relay.doctor.check import Check, Verdict
from p1relay.doctor.evidence import Evidence
from p1relay.link.events import FrameReceived, FramesDamaged, LinkEvent, NodeHeard, StrangerHeard
from p1relay.link.station import POLL_MS, Station
from p1relay.link.transceiver import Transceiver
from p1relay.service.intake import LINK_MEMORY
from p1relay.service.sources.lora import clock_ms, known_nodes
from p1relay.service.sources.radio_errors import RadioUnavailableError
from p1relay.service.sources.radios import OpenRadio
from p1relay.service.store.database import FAULTS, FILE_NAME, Database

_CONNECTING_S = 120
# Twice the size of a typical meter frame (Luxembourg's Smarty), to allow for retransmissions.
_FIRST_FRAME_BYTES = 2500
_USUAL_SLOWEST_FACTOR = 10  # spreading_factor = "auto" rarely picks a higher factor than this
_LONGEST_MEASUREMENT_S = 15


def patience_s(settings: RadioSettings) -> int:
    """Returns the seconds that a LoRa node needs to connect and to send one whole meter frame."""
    slowest = settings
    if settings.is_auto:
        slowest = settings.at(min(settings.spreading_factors[-1], _USUAL_SLOWEST_FACTOR))
    return _CONNECTING_S + slowest.airtime_us(_FIRST_FRAME_BYTES) // settings.duty_cycle_ppm


def listen_to_nodes(
    config: Config,
    open_radio: OpenRadio,
    seconds: float,
    clock: Callable[[], int] = clock_ms,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Check]:
    settings = config.radio.settings
    yield from (Check(Verdict.WARN, "band", warning) for warning in legal_warnings(settings))
    evidence_by_node = {
        meter.node: Evidence(meter, config.state_dir) for meter in config.meters if meter.node
    }
    strangers: set[str] = set()
    try:
        with open_radio(config.radio) as radio:
            yield _start(radio, config, seconds, clock())
            station = Station(
                radio, settings, known_nodes(config.meters, _memories(config).get), clock
            )

            def serve(wait_s: float) -> None:
                for node in station.nodes_beyond_reach:
                    evidence_by_node[node].was_beyond_reach = True
                for event in station.step():
                    if event.node in evidence_by_node:
                        _note(event, evidence_by_node[event.node])
                    elif isinstance(event, StrangerHeard):
                        strangers.add(event.message)
                sleep(wait_s)

            def are_settled() -> bool:
                return all(each.is_settled for each in evidence_by_node.values())

            deadline = clock() + 1000 * seconds
            while clock() < deadline and not are_settled():
                serve(POLL_MS / 1000)
            measurement_s = min(seconds / 4, _LONGEST_MEASUREMENT_S)
            yield check_channel(
                radio, settings, station.paths, are_settled(), measurement_s, serve, sleep
            )
    except RadioUnavailableError as error:
        yield Check(Verdict.FAIL, "radio", str(error))
        return
    except (RadioError, OSError) as error:
        advice = "check that the bonnet is seated, and [radio] cs_pin and reset_pin"
        yield Check(Verdict.FAIL, "radio", f"{error}; {advice}")
        return
    yield from (Check(Verdict.WARN, "radio", message) for message in sorted(strangers))
    for evidence in evidence_by_node.values():
        yield from evidence.checks(settings)


def _memories(config: Config) -> dict[str, bytes]:
    """Returns the state that the gateway saved for each LoRa link, by meter name.

    With this state (such as the spreading factor in use), a node's first frame arrives sooner.
    """
    file = config.state_dir / FILE_NAME
    # Errors are ignored here, because a separate check reports an unreadable database.
    with suppress(*FAULTS), closing(Database(file, is_read_only=True)) as database:
        values = database.values().items()
        return {meter: value for (meter, name), value in values if name == LINK_MEMORY}
    return {}


def _start(radio: Transceiver, config: Config, seconds: float, now: int) -> Check:
    radio.maintain(now)
    settings = config.radio.settings
    factor = "any spreading factor" if settings.is_auto else f"SF{settings.spreading_factor}"
    where = f"{megahertz(settings.frequency_khz)} MHz, {factor}"
    return Check(Verdict.OK, "radio", f"it answers; listening on {where} for up to {seconds:g} s")


def _note(event: LinkEvent, evidence: Evidence) -> None:
    match event:
        case NodeHeard(report=report):
            evidence.reports.append(report)
        case FrameReceived(frame=frame):
            evidence.note_frame(frame)
        case FramesDamaged(message=message, cause=cause):
            evidence.note_rejection(RejectedError(cause, message))
        case StrangerHeard(message=message):
            evidence.stranger = message

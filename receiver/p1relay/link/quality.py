"""Measures one node's link: its margin, delivery ratio, duty cycle and damaged frames."""

from collections import deque

from p1link import packets
from p1link.framing import MAX_FRAME_BYTES
from p1link.radio import Reception
from p1link.settings import HOUR_S, RadioSettings
from p1relay.decoding.rejection import Cause
from p1relay.link.events import FramesDamaged, LinkReport
from p1relay.link.wire import NodeStatus

# The SX1276 datasheet's limits at 125 kHz, by spreading factor.
SENSITIVITY_DBM = {7: -123, 8: -126, 9: -129, 10: -132, 11: -133, 12: -136}
LOWEST_SNR_DB = {7: -7.5, 8: -10.0, 9: -12.5, 10: -15.0, 11: -17.5, 12: -20.0}
_SNR_SATURATES_DB = 5
QUIET_NOISE_DBM = -117  # thermal noise in 125 kHz, plus the chip's 6 dB noise figure

# These are in the same order as the fault counters in a STATUS packet.
_FAULTS = (
    (
        Cause.LENGTH,
        "stopped short of their length at the node; check the P1 cable and the inverter",
    ),
    (Cause.LENGTH, f"were longer than the {MAX_FRAME_BYTES:,} bytes that a node forwards"),
    (
        Cause.CRC,
        "failed their parity or checksum at the node; check the P1 cable and serial_format",
    ),
)
_JUST_STARTED_S = 300
_SLOWEST_CLOCK = 0.999


class HourlySum:
    def __init__(self) -> None:
        self._entries: deque[tuple[int, int]] = deque()
        self._total = 0

    def add(self, amount: int, now: int) -> None:
        self._entries.append((now, amount))
        self._total = self.total(now) + amount

    def total(self, now: int) -> int:
        while self._entries and now - self._entries[0][0] >= HOUR_S * 1000:
            self._total -= self._entries.popleft()[1]
        return self._total


def margin_db(rssi_dbm: float, snr_db: float, spreading_factor: int) -> float:
    """Returns how many dB a packet's signal was above the receiver's sensitivity.

    The SNR is used for a weak signal. The RSSI is used for a strong one, because the chip's SNR
    reading then saturates.
    """
    above_noise = snr_db - LOWEST_SNR_DB[spreading_factor]
    if snr_db < _SNR_SATURATES_DB:
        return above_noise
    return max(above_noise, rssi_dbm - SENSITIVITY_DBM[spreading_factor])


def noise_db(reception: Reception) -> float | None:
    """Returns the receiver's noise in dB above the thermal floor, or None if the signal is so
    strong that the SNR saturates.
    """
    if reception.snr_db >= _SNR_SATURATES_DB:
        return None
    return max(reception.rssi_dbm - reception.snr_db - QUIET_NOISE_DBM, 0)


class Quality:
    def __init__(self, node: int) -> None:
        self._node = node
        self._airtime_us = HourlySum()
        self._frames_read = HourlySum()
        self._frames_delivered = HourlySum()
        self._status: NodeStatus | None = None
        self._status_at = 0

    def count_airtime(self, airtime_us: int, now: int) -> None:
        self._airtime_us.add(airtime_us, now)

    def count_frame(self, frames_read: int, now: int) -> None:
        self._frames_read.add(frames_read, now)
        self._frames_delivered.add(1, now)
        if self._status is not None:
            self._status.meter = packets.METER_TALKING

    def shows_restart(self, status: NodeStatus, now: int) -> bool:
        """Whether the node has restarted since its last STATUS, judging by its uptime."""
        if self._status is None:
            return False
        elapsed_s = (now - self._status_at) / 1000
        return status.uptime_s + 2 < self._status.uptime_s + elapsed_s * _SLOWEST_CLOCK

    def note_status(self, status: NodeStatus, now: int) -> list[FramesDamaged]:
        # The node reports running totals of damaged frames. After a gateway restart, the first
        # totals from a long-running node were probably reported already, so they are skipped.
        is_old_news = self._status is None and status.uptime_s > _JUST_STARTED_S
        before = None if self.shows_restart(status, now) else self._status
        self._status, self._status_at = status, now
        if is_old_news:
            return []
        damaged = []
        for place, (cause, what) in enumerate(_FAULTS):
            count = (status.faults[place] - (before.faults[place] if before else 0)) & 0xFFFF
            if count:
                damaged.append(FramesDamaged(self._node, count, f"{count} frame(s) {what}", cause))
        return damaged

    def report(
        self,
        reception: Reception,
        settings: RadioSettings,
        is_rate_auto: bool,
        downlink_deficit_db: float,
        gateway_airtime_us: int,
        now: int,
    ) -> LinkReport:
        status = self._status
        frames_read = self._frames_read.total(now)
        hour_us = HOUR_S * 1e6
        uplink_db = margin_db(reception.rssi_dbm, reception.snr_db, settings.spreading_factor)
        return LinkReport(
            rssi_dbm=reception.rssi_dbm,
            snr_db=reception.snr_db,
            margin_db=uplink_db - round(downlink_deficit_db),
            delivery_rate=self._frames_delivered.total(now) / frames_read if frames_read else None,
            node_duty_cycle=self._airtime_us.total(now) / hour_us,
            gateway_duty_cycle=gateway_airtime_us / hour_us,
            duty_cycle_limit=settings.duty_cycle_ppm / 1e6,
            node_uptime_s=status.uptime_s + (now - self._status_at) // 1000 if status else None,
            node_reset_cause=_reset_cause(status.reset_cause) if status else None,
            node_frames_skipped=status.skipped if status else None,
            meter_silent=status.meter != packets.METER_TALKING if status else None,
            meter_garbled=status is not None and status.meter == packets.METER_GARBLED,
            spreading_factor=settings.spreading_factor,
            is_rate_auto=is_rate_auto,
            node_version=status.version if status else None,
            node_outdated=status is not None and _is_outdated(status),
        )


def _is_outdated(status: NodeStatus) -> bool:
    """Whether installing the node again is worth a trip to the meter.

    An older release is no reason by itself. But a node of release 0.1 cannot follow the gateway to
    another spreading factor, needs more airtime, and on a TTGO is open to Bluetooth.
    """
    return not status.is_extended


def _reset_cause(code: int) -> str:
    return packets.RESET_CAUSES[code if code < len(packets.RESET_CAUSES) else 0]

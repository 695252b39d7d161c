"""Tracks the state of the node and its meter, and decides when a status report is due."""

from micropython import const

from p1link import packets
from p1link.framing import DAMAGED, OVERSIZE, Fault
from p1link.port import PARITY

# A meter is overdue after this long without a frame, or three frame intervals if that is longer.
_METER_OVERDUE_MS = const(30_000)
_URGENT_MS = const(10_000)  # The interval between status reports when the findings have changed.
# For this long after boot, a node without meter data sends its status more often, since someone may
# be placing its antenna.
_INSTALLING_MS = const(10 * 60_000)
# The interval between status reports while the meter is sending. It can be long, because the
# forwarded frames already show that the node is alive.
_ROUTINE_MS = const(15 * 60_000)


class Health:
    def __init__(self, reset_cause: str, now: int) -> None:
        self._reset_cause = packets.RESET_CAUSES.index(reset_cause)
        self._started_at = self._frame_at = self._reported_at = now
        self._byte_at = now - _METER_OVERDUE_MS
        self._interval_ms, self._overdue_ms = 0, _METER_OVERDUE_MS
        self._cut_off = self._oversize = self._damaged = 0
        self._reported = self._findings(now)

    def saw_bytes(self, now: int) -> None:
        self._byte_at = now

    def saw_frame(self, now: int) -> None:
        # The meter is overdue after three of its intervals. Use the shorter of the last two, since
        # the longer one may have been an outage.
        interval_ms = now - self._frame_at
        self._overdue_ms = max(3 * min(interval_ms, self._interval_ms), _METER_OVERDUE_MS)
        self._frame_at, self._interval_ms = now, interval_ms

    def saw_fault(self, fault: Fault) -> None:
        if fault.kind == OVERSIZE:
            self._oversize += 1
        elif fault.kind in (PARITY, DAMAGED):
            self._damaged += 1
        else:
            self._cut_off += 1

    def meter_state(self, now: int) -> int:
        if now - self._frame_at < self._overdue_ms:
            return packets.METER_TALKING
        is_silent = now - self._byte_at >= _METER_OVERDUE_MS
        return packets.METER_SILENT if is_silent else packets.METER_GARBLED

    @property
    def has_unreported_faults(self) -> bool:
        return self._reported[1:] != (self._cut_off, self._oversize, self._damaged)

    def is_report_due(self, shortest_gap_ms: int, now: int) -> bool:
        if self._findings(now) != self._reported:
            gap_ms = _URGENT_MS
        elif self.meter_state(now) == packets.METER_TALKING:
            gap_ms = _ROUTINE_MS
        else:
            is_installing = now - self._started_at < _INSTALLING_MS
            gap_ms = _URGENT_MS if is_installing else packets.HEARTBEAT_MS
        return now - self._reported_at >= max(gap_ms, shortest_gap_ms)

    def report(self, skipped: int, follows_moves: bool, now: int) -> bytes:
        findings = self._findings(now)
        self._reported_at, self._reported = now, findings
        uptime_s = (now - self._started_at) // 1000
        meter, faults, flags = findings[0], findings[1:], packets.FOLLOWS_MOVES * follows_moves
        return packets.pack_status(uptime_s, self._reset_cause, meter, skipped, faults, flags)

    def _findings(self, now: int) -> tuple[int, ...]:
        return self.meter_state(now), self._cut_off, self._oversize, self._damaged

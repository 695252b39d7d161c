"""Sends the gateway's replies on time, within the duty cycle, and fairly among the nodes."""

from typing import NamedTuple

from p1link import packets
from p1link.pacer import Pacer
from p1link.radio import Reception
from p1link.settings import RadioSettings
from p1relay.link.quality import HourlySum
from p1relay.link.transceiver import Transceiver

# A reply waits while the channel is this much louder than the packet that it answers.
_LOUDER_DB = 6
_LISTEN_AGAIN_MS = 20
# The gateway tells nodes to pause when less than this share of its airtime budget is left.
_SHORT_OF_CREDIT = 0.2
_LONGEST_REST_ROUNDS = 3
_LONGEST_REST_S = 255
_FAIR_FOR_MS = 60_000


class _Waiting(NamedTuple):
    packet: bytes
    airtime_us: int
    too_loud_dbm: float
    due_at: int
    late_at: int


class Replies:
    def __init__(self, radio: Transceiver, pacer: Pacer) -> None:
        self.airtime_us = HourlySum()
        self._radio = radio
        self._pacer = pacer
        self._waiting: _Waiting | None = None
        self._refused_us, self._refused_at = 0, 0

    @property
    def due_at(self) -> int | None:
        return self._waiting.due_at if self._waiting else None

    def add(self, packet: bytes, to: Reception, settings: RadioSettings, now: int) -> None:
        """Queues a reply, replacing any reply that is still queued.

        Dropping a reply is safe, because a node that gets none repeats its packet.
        """
        channel_dbm = to.rssi_dbm - min(to.snr_db, 0)
        self._waiting = _Waiting(
            packet,
            settings.airtime_us(len(packet)),
            channel_dbm + _LOUDER_DB,
            now + packets.REPLY_AFTER_MS,
            now + packets.REPLY_WITHIN_MS,
        )

    def send_if_due(self, now: int) -> bool:
        """Sends the queued reply if it is due, the duty cycle allows it and the channel is clear.
        Returns True if it was sent.
        """
        reply = self._waiting
        if reply is None or now < reply.due_at:
            return False
        self._waiting = None
        if now > reply.late_at or not self._can_pay(reply.airtime_us, now):
            return False
        if self._radio.level_dbm() > reply.too_loud_dbm:
            self._waiting = reply._replace(due_at=now + _LISTEN_AGAIN_MS)
            return False
        self._pacer.spend(reply.airtime_us, now)
        self.airtime_us.add(reply.airtime_us, now)
        self._radio.send(reply.packet)
        return True

    def rest_s(self, node_count: int, settings: RadioSettings, now: int) -> int:
        """Returns how many seconds a node must pause, so that other nodes get a turn.

        The pause is 0 while the gateway has airtime to spare, and grows as its airtime runs out.
        """
        shortage = 1 - self._pacer.credit_us(now) / (_SHORT_OF_CREDIT * self._pacer.reserve_us)
        # In one round, the duty cycle allows the gateway one reply to each of the other nodes.
        round_ms = self._pacer.earning_time_ms(settings.airtime_us(packets.OVERHEAD)) * (
            node_count - 1
        )
        return min(int(max(shortage, 0) * _LONGEST_REST_ROUNDS * round_ms / 1000), _LONGEST_REST_S)

    def _can_pay(self, airtime_us: int, now: int) -> bool:
        """Whether the duty cycle allows a reply with this airtime.

        After a long reply is refused, short replies are held back too. Otherwise they would use up
        the airtime as it accrues, and starve the long reply.
        """
        needed_us = airtime_us
        if now - self._refused_at < _FAIR_FOR_MS:
            needed_us = max(airtime_us, self._refused_us)
        credit_us = self._pacer.credit_us(now)
        if credit_us < airtime_us == needed_us:
            self._refused_us, self._refused_at = airtime_us, now
        return credit_us >= needed_us

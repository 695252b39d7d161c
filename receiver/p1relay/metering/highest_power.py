"""Learns how much power a connection can deliver, which limits how fast its registers may rise."""

from decimal import Decimal

from p1relay.decoding.reading.reading import Fields
from p1relay.metering.timekeeper import DAY_S

_POWER_FIELDS = ("power_import_w", "power_export_w", "power_w")
_MOST_KW = 1000  # A low-voltage connection delivers no more, so a higher power is false.
_HALF_LIFE_S = DAY_S


class HighestPower:
    """The highest power that the meter has reported lately.

    The lower of two consecutive readings counts, so that a single false spike is ignored. The
    result fades, so that two false spikes are forgotten within days.
    """

    def __init__(self, kw: float = 0) -> None:
        self.kw = kw if kw <= _MOST_KW else 0
        self._previous_kw = 0.0
        self._noted_at: float | None = None

    def note(self, fields: Fields, now: float) -> None:
        if self._noted_at is not None:
            self.kw *= 0.5 ** ((now - self._noted_at) / _HALF_LIFE_S)
        self._noted_at = now
        powers = [fields.get(name) for name in _POWER_FIELDS]
        if watts := [abs(float(power)) for power in powers if isinstance(power, int | Decimal)]:
            kw = max(watts) / 1000
            if (sustained_kw := min(kw, self._previous_kw)) <= _MOST_KW:
                self.kw = max(self.kw, sustained_kw)
            self._previous_kw = kw

"""Keeps a transmitter within its duty cycle in every sliding hour, with a token bucket.

A full bucket (the reserve) plus one hour's refill is at most the legal airtime for an hour. The
bucket starts empty, so the limit holds across restarts without storing anything. All spreading
factors share one bucket.
"""

from p1link.settings import HOUR_S, RadioSettings

_RESERVE_PERCENT = 2
# Airtime is earned 0.1% slower than the duty cycle allows, in case the clock runs fast.
_CLOCK_TOLERANCE_PER_MILLE = 1


class Pacer:
    def __init__(self, settings: RadioSettings, now: int) -> None:
        allowance_us = settings.hourly_allowance_us
        self.reserve_us = max(allowance_us * _RESERVE_PERCENT // 100, settings.longest_packet_us())
        earnings_us = allowance_us - self.reserve_us
        self._hourly_us = earnings_us * (1000 - _CLOCK_TOLERANCE_PER_MILLE) // 1000
        self._credit_us = 0
        self._credited_at = now

    def credit_us(self, now: int) -> int:
        earned_us = (now - self._credited_at) * self._hourly_us // (HOUR_S * 1000)
        return min(self._credit_us + earned_us, self.reserve_us)

    def earning_time_ms(self, airtime_us: int) -> int:
        return -(-airtime_us * HOUR_S * 1000 // self._hourly_us)

    def wait_ms(self, airtime_us: int, now: int) -> int:
        """Returns how long a packet of this airtime must wait, or 0 if it may be sent now."""
        return self.earning_time_ms(max(airtime_us - self.credit_us(now), 0))

    def spend(self, airtime_us: int, now: int) -> None:
        self._credit_us = self.credit_us(now) - airtime_us
        self._credited_at = now

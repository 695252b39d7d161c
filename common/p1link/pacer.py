"""Keeps a transmitter within its duty cycle, in every sliding hour.

Airtime is earned at a steady rate and can be saved up to a small reserve, so an hour holds at most
the reserve plus an hour's earnings. The rate is set so that this sum is the allowance. Credit
starts at zero, so the bound holds across any number of restarts without storing anything. One
pacer serves all spreading factors, so it holds across changes of rate too.
"""

from p1link.settings import HOUR_S, RadioSettings

_RESERVE_PERCENT = 2
_CLOCK_TOLERANCE_PER_MILLE = 1  # a fast clock earns too quickly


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
        """How long until a packet that takes this long may be sent; 0 if it may be now."""
        return self.earning_time_ms(max(airtime_us - self.credit_us(now), 0))

    def spend(self, airtime_us: int, now: int) -> None:
        self._credit_us = self.credit_us(now) - airtime_us
        self._credited_at = now

"""Modelled meters for tests of Home Assistant's totals.

One can send false counts, and the other is a Norwegian meter with several lists.
"""

from datetime import timedelta
from decimal import Decimal
from itertools import islice

from p1sim import meter
from tests.receiver.service.rig import telegram

STEP = Decimal("0.01")
_BEFORE_THE_HOUR = meter.DEFAULT_START.replace(minute=59, second=50)


class TwoTariffMeter:
    """A meter with a gas meter. Tariff 1 and the gas rise by STEP with each telegram."""

    def __init__(self):
        self.meter_id, self.gas_id = "E1", "G1"
        self.t1, self.t2, self.gas = Decimal(4000), Decimal(8938), Decimal(900)
        self._time = meter.DEFAULT_START

    def replace(self, t1, t2, gas, has_new_id=True):
        self.t1, self.t2, self.gas = map(Decimal, (t1, t2, gas))
        if has_new_id:
            self.meter_id, self.gas_id = self.meter_id + "0", self.gas_id + "0"

    def use(self, kwh, days):
        """Lets the meter keep counting while it sends nothing."""
        self.t1 += kwh
        self._time += timedelta(days=days)

    def telegrams(self, count=1, **false):
        """`false` puts other values in place of `t1`, `t2` or `gas`; None leaves the gas out."""
        return [self._next(false) for _ in range(count)]

    def _next(self, false):
        self.t1, self.gas = (self.t1 + STEP) % 1_000_000, self.gas + STEP
        self._time += timedelta(seconds=10)
        t1, t2, gas = (false.get(name, getattr(self, name)) for name in ("t1", "t2", "gas"))
        time = f"{self._time:%y%m%d%H%M%S}S"
        lines = [
            f"0-0:1.0.0({time})",
            f"0-0:96.1.1({self.meter_id.encode().hex()})",
            f"1-0:1.8.1({t1:010.3f}*kWh)",
            f"1-0:1.8.2({t2:010.3f}*kWh)",
            "1-0:1.7.0(03.600*kW)",
        ]
        if gas is not None:
            lines += [
                "0-1:24.1.0(003)",
                f"0-1:96.1.0({self.gas_id.encode().hex()})",
                f"0-1:24.2.1({time})({gas:09.3f}*m3)",
            ]
        return telegram(*lines)


def norwegian_lists(count):
    """An Aidon meter's lists: power alone, more in every fourth, and the registers in the ninth."""
    return list(islice(meter.frames("aidon", start=_BEFORE_THE_HOUR, interval=2.5), count))

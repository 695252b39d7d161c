"""Builds the binary DLMS messages of the modelled meters. To add a meter, extend `PUSH_METERS`."""

import math
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from p1sim import axdr, link_layers
from p1sim.axdr import array, code, i16, notification, octets, scale, structure, text, u16, u32
from p1sim.house import CENTRAL_EUROPE
from p1sim.registers import Values

# The order follows the OBIS codes: 1.0.1.x is import, 1.0.2.x is export, and so on.
_FLOWS = ("import", "export", "reactive_import", "reactive_export")
_FLOW_UNITS = ("W", "W", "var", "var")
_SUMMER_TIME = 0x80

_Row = tuple[str, bytes, bytes]  # an OBIS code, the encoded value, and the encoded scaler and unit


class Push(NamedTuple):
    """The time and the measured values of one message that a meter pushes."""

    number: int
    time_s: float
    interval_s: float
    values: Values

    def is_first_after(self, period_s: int, delay_s: int = 0) -> bool:
        """Whether this message carries the values that the meter sends only every `period_s`.

        They are due `delay_s` into each period. For example, (3600, 10) selects the first message
        at or after hh:00:10 in each hour.
        """
        return (self.time_s - delay_s) % period_s < self.interval_s

    def clock(self, has_deviation: bool = True) -> bytes:
        local = datetime.fromtimestamp(self.time_s, CENTRAL_EUROPE)
        deviation = -((local.utcoffset() or timedelta()) // timedelta(minutes=1))
        status = _SUMMER_TIME if local.dst() else 0
        return axdr.clock(local, deviation if has_deviation else None, status)

    def powers(self) -> list[_Row]:
        return [
            (f"1.0.{n}.7.0", u32(float(self.values[flow])), scale(0, unit))
            for n, (flow, unit) in enumerate(zip(_FLOWS, _FLOW_UNITS, strict=True), 1)
        ]

    def energies(self, exponent: int = 0) -> list[_Row]:
        return [
            (
                f"1.0.{n}.8.0",
                u32(float(self.values[f"{flow}_total"]) // 10**exponent),
                scale(exponent, unit + "h"),
            )
            for n, (flow, unit) in enumerate(zip(_FLOWS, _FLOW_UNITS, strict=True), 1)
        ]

    def volts(self, exponent: int, write: Callable[[float], bytes] = u16) -> list[_Row]:
        return self._phases(12, "volts", "V", exponent, write)

    def amps(self, exponent: int, write: Callable[[float], bytes] = u16) -> list[_Row]:
        return self._phases(11, "amps", "A", exponent, write)

    def angle(self, phase: str = "") -> float:
        """Returns the phase angle between voltage and current, in radians."""
        flows = [float(self.values[flow + phase]) for flow in _FLOWS]
        return math.atan2(flows[2] - flows[3], flows[0] - flows[1])

    def _phases(
        self, quantity: int, name: str, unit: str, exponent: int, write: Callable[[float], bytes]
    ) -> list[_Row]:
        return [
            (
                f"1.0.{quantity + 20 * phase}.7.0",
                write(float(self.values[f"{name}_l{phase}"]) * 10**-exponent),
                scale(exponent, unit),
            )
            for phase in (1, 2, 3)
        ]


def _nested(rows: list[_Row]) -> list[bytes]:
    return [structure(code(groups), *filter(None, rest)) for groups, *rest in rows]


def _paired(rows: list[_Row]) -> list[bytes]:
    return [member for groups, value, _ in rows for member in (code(groups), value)]


def _bare(rows: list[_Row]) -> list[bytes]:
    return [value for _, value, _ in rows]


def _netznoe(push: Push) -> bytes:
    """Builds the message of a meter of the Austrian grid operator Netz NÖ.

    The message is one flat structure, in which the time and the meter's number have no OBIS code.
    """
    factor = ("1.0.13.7.0", u16(1000 * abs(math.cos(push.angle()))), scale(-3, ""))
    rows = [*push.energies()[:2], *push.powers()[:2], *push.volts(-1), *push.amps(-2), factor]
    members = [member for groups, *rest in rows for member in (code(groups), *rest)]
    body = structure(octets(push.clock()), *members, octets(b"181220000042"))
    return notification(body, push.clock(), 0x80000000 + push.number)


def _tinetz(push: Push) -> bytes:
    rows = [
        ("0.0.96.1.0", octets(b"1SIM0200000042"), b""),
        ("0.0.42.0.0", octets(b"SIM1200200000042"), b""),
        *push.volts(-1),
        *push.amps(-2),
        *push.powers()[:2],
        *push.energies(),
    ]
    body = structure(code("0.0.1.0.0"), octets(push.clock()), *_nested(rows))
    return notification(body, push.clock(), push.number)


def _wien(push: Push) -> bytes:
    body = structure(octets(push.clock()), *_bare(push.energies() + push.powers()))
    return notification(body, push.clock(), push.number)


def _kaernten(push: Push) -> bytes:
    now = push.clock()
    start = code("0.6.25.9.0"), octets(b"1SIM000000042"), octets(now[5:9]), octets(now[:5])
    body = structure(*start, *_bare(push.energies() + push.powers()[:2]), *[octets(b"")] * 2)
    return notification(body, now, push.number)


def _burgenland(push: Push) -> bytes:
    rows = [*push.volts(0), *push.amps(-2), *push.powers()[:2], *push.energies()[:2]]
    angles = [u16(math.degrees(push.angle(f"_l{phase}")) % 360) for phase in (1, 2, 3)]
    body = structure(*_bare(rows), *angles, octets(b"30000042"))
    return notification(body, push.clock(has_deviation=False), push.number)


def _e450(push: Push) -> bytes:
    """Builds a Landis+Gyr E450's message: a list of OBIS codes, then values without scalers."""
    now = push.clock(has_deviation=False)
    rows = [*push.powers()[:2], *push.energies(), *push.amps(-2), *push.volts(0)]
    descriptors = array(
        axdr.descriptor(40, "0.8.25.9.0"),
        axdr.descriptor(40, "0.8.25.9.0", attribute=1),
        axdr.descriptor(1, "0.0.42.0.0"),
        axdr.descriptor(8, "0.0.1.0.0"),
        *(axdr.descriptor(3, groups) for groups, _, _ in rows),
    )
    start = code("0.8.25.9.0"), octets(b"LGZ1030600000042"), octets(now)
    return notification(structure(descriptors, *start, *_bare(rows)), now, push.number)


def _am550(push: Push) -> bytes:
    rows = [
        ("0.0.96.1.0", octets(b"80000042"), b""),
        *push.powers(),
        *push.energies(),
        *push.volts(-1),
        *push.amps(-2),
    ]
    return notification(structure(*_nested(rows)), push.clock(), push.number)


def _aidon(push: Push) -> bytes:
    """Builds an Aidon meter's message.

    Most messages hold only the imported power. The meter adds more values every 10 s, and the time
    and the energy totals once an hour.
    """
    rows = push.powers()[:1]
    if push.is_first_after(10):
        rows = [
            ("1.1.0.2.129", text("AIDON_V0001"), b""),
            ("0.0.96.1.0", text("7359990000000042"), b""),
            ("0.0.96.1.7", text("6534"), b""),
            *push.powers(),
            *push.amps(-1, i16),
            *push.volts(-1),
        ]
    if push.is_first_after(3600, 10):
        rows += [("0.0.1.0.0", octets(push.clock()), b""), *push.energies(1)]
    return notification(array(*_nested(rows)), invoke_id=0x40000000)


def _kaifa(push: Push) -> bytes:
    """Builds the message of a Kaifa meter, which sends its values without OBIS codes.

    Most messages hold only the imported power. The meter adds more values every 10 s, and adds the
    time and the energy totals once an hour.
    """
    now = push.clock(has_deviation=False)
    members = _bare(push.powers()[:1])
    if push.is_first_after(10):
        members = [
            *map(octets, (b"KFM_001", b"6970630000000042", b"MA304H4")),
            *_bare(push.powers() + push.amps(-3, u32) + push.volts(-1, u32)),
        ]
    if push.is_first_after(3600, 10):
        members += [octets(now), *_bare(push.energies())]
    return notification(structure(*members), now, 0x40000000, typed=True)


def _kamstrup(push: Push) -> bytes:
    """Builds the message of a Kamstrup meter, which sends its values without scale factors.

    The second number of each OBIS code (the channel) is 1 instead of 0. The meter adds the time and
    the energy totals once an hour.
    """
    now = push.clock(has_deviation=False)
    rows = [
        ("1.0.0.0.5", text("5706560000000042"), b""),
        ("1.0.96.1.1", text("6841121BN243101040"), b""),
        *push.powers(),
        *push.amps(-2, u32),
        *push.volts(0),
    ]
    if push.is_first_after(3600, 10):
        rows += [("0.0.1.0.0", octets(now), b""), *push.energies(1)]
    rows = [(f"{groups[0]}.1{groups[3:]}", value, b"") for groups, value, _ in rows]
    return notification(structure(text("Kamstrup_V0001"), *_paired(rows)), now)


class PushMeter(NamedTuple):
    write: Callable[[Push], bytes]
    wrap: Callable[[bytes], list[bytes]]
    interval_s: float
    security: int  # the DLMS security control byte in the meter's encrypted messages
    maker: bytes  # the manufacturer's three-letter code, which starts the DLMS system title

    @property
    def has_tag(self) -> bool:
        return bool(self.security & 0x10)


def _hdlc(addresses: str, control: int = 0x13) -> Callable[[bytes], list[bytes]]:
    return partial(link_layers.hdlc, addresses=bytes.fromhex(addresses), control=control)


PUSH_METERS = {
    "netznoe": PushMeter(_netznoe, link_layers.mbus, 5, 0x20, b"KFM"),
    "tinetz": PushMeter(_tinetz, link_layers.mbus, 5, 0x21, b"KFM"),
    "wien": PushMeter(_wien, link_layers.hdlc, 1, 0x20, b"ISK"),
    "kaernten": PushMeter(_kaernten, link_layers.hdlc, 1, 0x20, b"ISK"),
    "burgenland": PushMeter(_burgenland, _hdlc("ceff03"), 5, 0x30, b"LGZ"),
    "e450": PushMeter(_e450, link_layers.blocks, 5, 0x20, b"LGZ"),
    "am550": PushMeter(_am550, partial(link_layers.hdlc, size=154), 5, 0x20, b"ISK"),
    "aidon": PushMeter(_aidon, _hdlc("410883"), 2.5, 0x30, b"AID"),
    "kaifa": PushMeter(_kaifa, _hdlc("010201", control=0x10), 2, 0x30, b"KFM"),
    "kamstrup": PushMeter(_kamstrup, _hdlc("2b21"), 10, 0x30, b"KAM"),
}

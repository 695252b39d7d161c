"""Writes any meter's reading as a DSMR 5 telegram, for programs that read only that format.

Those programs ignore units and time zones, so power is always in kW, energy in kWh, and times are
Dutch local time. Values that the meter did not report are left out.
"""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import cast

from p1relay.decoding.reading.clock import CENTRAL_EUROPE
from p1relay.decoding.reading.fields import MOST_TARIFFS
from p1relay.decoding.reading.reading import Fields, Number
from p1relay.decoding.reading.submeters import device_behind, time_of
from p1relay.decoding.telegram.crc import crc16

_Object = tuple[str, str]  # an OBIS code, and its value text without the outer parentheses

_HEADER = "/P1R5p1relay"
# The keys come from the OBIS codes: 1-0:1.8.0 is imported energy, and 1-0:2.8.0 is exported.
_DIRECTIONS = {1: "import", 2: "export"}
_PHASES = (1, 2, 3)
_COUNTS = {
    "0-0:96.7.21": "power_failures",
    "0-0:96.7.9": "long_power_failures",
    **{f"1-0:{12 + 20 * phase}.32.0": f"voltage_sags_l{phase}" for phase in _PHASES},
    **{f"1-0:{12 + 20 * phase}.36.0": f"voltage_swells_l{phase}" for phase in _PHASES},
}
# Each row holds a sub-meter's field name, M-Bus device type and unit. Gas must come first, because
# the DSMR-reader program assumes that the first sub-meter is the gas meter.
_SUBMETERS = (("gas_m3", 3, "m3"), ("water_m3", 7, "m3"), ("heat_gj", 4, "GJ"))


def dsmr5_telegram(fields: Fields, time: datetime) -> bytes:
    objects = [
        ("1-3:0.2.8", "50"),
        ("0-0:1.0.0", _time(time)),
        ("0-0:96.1.1", _identifier(fields.get("meter_id"))),
        *_energy(fields),
        *_power(fields, 0),
        *((code, f"{fields[name]:05}") for code, name in _COUNTS.items() if name in fields),
        *_phases(fields),
        *_submeters(fields, time),
    ]
    lines = [_HEADER, "", *(f"{code}({groups})" for code, groups in objects), "!"]
    body = "\r\n".join(lines).encode()
    return body + b"%04X\r\n" % crc16(body)


def _energy(fields: Fields) -> Iterator[_Object]:
    """Yields the energy registers, mapped onto DSMR's two tariffs.

    A meter without tariffs has all its energy under tariff 1, and tariffs above 2 are added to
    tariff 2. If the import or export total is missing, the reading is incomplete, so none of the
    tariffs in that direction are sent.
    """
    for quantity, direction in _DIRECTIONS.items():
        total = _number(fields, f"energy_{direction}_kwh")
        if total is None:
            continue
        first, *further = (
            _number(fields, f"energy_{direction}_t{tariff + 1}_kwh")
            for tariff in range(MOST_TARIFFS)
        )
        stated = [each for each in further if each is not None]
        if first is None:
            first = total - sum(stated)
        second = sum(stated) if stated else total - first
        for tariff, kwh in enumerate((total, first, second)):
            if kwh >= 0:
                yield f"1-0:{quantity}.8.{tariff}", f"{kwh:010.3f}*kWh"
    if "tariff" in fields or not any(name.startswith("energy_import_t") for name in fields):
        yield "0-0:96.14.0", "0002" if cast(int, fields.get("tariff", 1)) > 1 else "0001"


def _power(fields: Fields, phase: int) -> Iterator[_Object]:
    """Yields a phase's import and export power, both unsigned. Phase 0 is the whole meter."""
    suffix = f"_l{phase}_w" if phase else "_w"
    net, imported, exported = (
        _number(fields, f"power{part}{suffix}") for part in ("", "_import", "_export")
    )
    if net is None and imported is not None and imported < 0:
        net = imported
    if net is not None and (imported is None or exported is None or imported < 0):
        imported, exported = max(net, Decimal(0)), min(net, Decimal(0))
    for quantity, watts in zip(_DIRECTIONS, (imported, exported), strict=True):
        if watts is not None:
            yield f"1-0:{quantity + 20 * phase}.7.0", f"{abs(watts) / 1000:06.3f}*kW"


def _suits_evcc(fields: Fields) -> bool:
    """Whether the phase currents are safe to send to evcc, a controller for car chargers.

    If evcc gets all three currents without each phase's export power, it assumes an overload and
    stops charging. It checks only the first telegram after it connects, which could be any of ours.
    Sending zeros for the missing powers would mislead other clients.
    """
    return not all(f"current_l{phase}_a" in fields for phase in _PHASES) or all(
        f"power_export_l{phase}_w" in fields or f"power_l{phase}_w" in fields for phase in _PHASES
    )


def _phases(fields: Fields) -> Iterator[_Object]:
    has_currents = _suits_evcc(fields)
    for phase in _PHASES:
        volts = _number(fields, f"voltage_l{phase}_v")
        amperes = _number(fields, f"current_l{phase}_a")
        if volts is not None:
            yield f"1-0:{12 + 20 * phase}.7.0", f"{volts:05.1f}*V"
        if amperes is not None and has_currents:
            # DSMR specifies whole amperes, which are too coarse to control a car charger. A current
            # that has decimals is therefore sent with two decimal places.
            form = "03.0f" if amperes == round(amperes) else "06.2f"
            yield f"1-0:{11 + 20 * phase}.7.0", f"{abs(amperes):{form}}*A"
        yield from _power(fields, phase)


def _submeters(fields: Fields, time: datetime) -> Iterator[_Object]:
    present = [row for row in _SUBMETERS if _number(fields, row[0]) is not None]
    for channel, (name, type_number, unit) in enumerate(present, 1):
        device = device_behind(fields, name)
        read_at = time_of(device) or time
        yield f"0-{channel}:24.1.0", f"{type_number:03}"
        yield f"0-{channel}:96.1.0", _identifier(device.get("id"))
        yield f"0-{channel}:24.2.1", f"{_time(read_at)})({_number(fields, name):09.3f}*{unit}"


def _number(fields: Fields, name: str) -> Decimal | None:
    value = fields.get(name)
    return Decimal(value) if isinstance(value, Number) else None


def _time(time: datetime) -> str:
    local = time.astimezone(CENTRAL_EUROPE)
    return f"{local:%y%m%d%H%M%S}{'S' if local.dst() else 'W'}"


def _identifier(text: object) -> str:
    return str(text or "").encode().hex().upper()

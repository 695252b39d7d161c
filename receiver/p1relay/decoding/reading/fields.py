"""Lists every field that a reading can have, with its OBIS code.

To add a field, add a row to ROWS. docs/integrate/fields.md shows the same table, and a test checks
that the page agrees with ROWS.
"""

from enum import Enum, StrEnum, auto
from typing import NamedTuple

MOST_TARIFFS = 16


class Kind(StrEnum):
    REGISTER = "register"  # a cumulative total, which only rises
    MEASUREMENT = "measurement"
    COUNT = "count"
    STATE = "state"  # one of a fixed set of values, such as the active tariff
    TEXT = "text"
    TIME = "time"
    LIST = "list"  # a list, or any other structured value


class Form(Enum):
    """The format in which the meter writes a value, which decides how the value is parsed."""

    QUANTITY = auto()
    FACTOR = auto()
    COUNT = auto()
    TARIFF = auto()
    SWITCH = auto()
    TEXT = auto()
    IDENTIFIER = auto()
    MESSAGE = auto()
    TIME = auto()
    # a limit on power or current; its unit (W, VA or A) decides which field it fills
    LIMIT = auto()
    CURRENT_LIMITS = auto()  # two limits on current: the first for import, the second for export
    PEAK = auto()  # a peak value and the time at which it occurred
    FAILURE_LOG = auto()
    PEAK_HISTORY = auto()


class FieldInfo(NamedTuple):
    name: str
    label: str
    unit: str | None
    kind: Kind


class FieldRow(NamedTuple):
    """Defines one field, or a numbered series of fields such as the voltages of phases 1 to 3.

    A series has one OBIS code for each field. The `{}` in its name and label is replaced with a
    number that counts up from `first`.
    """

    codes: str  # space-separated OBIS codes; empty for a field that has no code of its own
    name: str
    label: str
    unit: str | None = None
    kind: Kind = Kind.MEASUREMENT
    form: Form = Form.QUANTITY
    first: int = 1

    def members(self) -> list[tuple[str, FieldInfo]]:
        return [
            (code, FieldInfo(self.name.format(n), self.label.format(n), self.unit, self.kind))
            for n, code in enumerate(self.codes.split(" "), self.first)
        ]


def _phases(quantity: int, rest: str = "7.0") -> str:
    return " ".join(f"1-0:{quantity + 20 * phase}.{rest}" for phase in (1, 2, 3))


def _register(quantity: int, name: str, label: str, unit: str) -> list[FieldRow]:
    tariffs = " ".join(f"1-0:{quantity}.8.{tariff + 1}" for tariff in range(MOST_TARIFFS))
    return [
        FieldRow(f"1-0:{quantity}.8.0", f"{name}_{unit.lower()}", label, unit, Kind.REGISTER),
        FieldRow(
            tariffs, f"{name}_t{{}}_{unit.lower()}", f"{label}, tariff {{}}", unit, Kind.REGISTER
        ),
    ]


def _instant(quantity: int, name: str, label: str, unit: str) -> list[FieldRow]:
    return [
        FieldRow(f"1-0:{quantity}.7.0", f"{name}_{unit.lower()}", label, unit),
        FieldRow(_phases(quantity), f"{name}_l{{}}_{unit.lower()}", f"{label} L{{}}", unit),
    ]


def _demand(quantity: int, direction: str) -> list[FieldRow]:
    peak, name, label = f"1-0:{quantity}.6.0", f"peak_demand_{direction}", f"Peak {direction}"
    return [
        FieldRow(
            f"1-0:{quantity}.4.0", f"demand_{direction}_w", f"Average {direction} demand", "W"
        ),
        FieldRow(peak, f"{name}_w", f"{label} demand", "W", form=Form.PEAK),
        FieldRow(peak, f"{name}_time", f"{label} demand, time", None, Kind.TIME, Form.PEAK),
    ]


def _text(codes: str, name: str, label: str, form: Form = Form.TEXT, first: int = 1) -> FieldRow:
    return FieldRow(codes, name, label, None, Kind.TEXT, form, first)


def _count(codes: str, name: str, label: str) -> FieldRow:
    return FieldRow(codes, name, label, None, Kind.COUNT, Form.COUNT)


def _state(codes: str, name: str, label: str, form: Form) -> FieldRow:
    return FieldRow(codes, name, label, None, Kind.STATE, form)


def _list(codes: str, name: str, label: str, form: Form) -> FieldRow:
    return FieldRow(codes, name, label, None, Kind.LIST, form)


def _limit(codes: str, name: str, label: str, unit: str, form: Form) -> FieldRow:
    return FieldRow(codes, name, label, unit, Kind.MEASUREMENT, form)


_ENERGY_QUADRANTS = "1-0:5.8.0 1-0:6.8.0 1-0:7.8.0 1-0:8.8.0"
_POWER_QUADRANTS = "1-0:5.7.0 1-0:6.7.0 1-0:7.7.0 1-0:8.7.0"
_RELAYS = "0-1:96.3.10 0-2:96.3.10 0-3:96.3.10 0-4:96.3.10"
_CHANNEL_MESSAGES = "0-0:96.13.2 0-0:96.13.3 0-0:96.13.4 0-0:96.13.5"

# A reading's fields appear in the order of these rows.
ROWS = (
    _text("", "meter_id", "Meter"),
    FieldRow("0-0:1.0.0", "timestamp", "Meter time", None, Kind.TIME, Form.TIME),
    FieldRow("", "received", "Received", None, Kind.TIME),
    _count("", "frame_counter", "Frame counter"),
    *_register(1, "energy_import", "Energy import", "kWh"),
    *_register(2, "energy_export", "Energy export", "kWh"),
    FieldRow(
        "1-0:15.8.0", "energy_absolute_kwh", "Energy import plus export", "kWh", Kind.REGISTER
    ),
    *_register(3, "reactive_energy_import", "Reactive energy import", "kvarh"),
    *_register(4, "reactive_energy_export", "Reactive energy export", "kvarh"),
    FieldRow(
        _ENERGY_QUADRANTS,
        "reactive_energy_q{}_kvarh",
        "Reactive energy Q{}",
        "kvarh",
        Kind.REGISTER,
    ),
    *_instant(1, "power_import", "Power import", "W"),
    *_instant(2, "power_export", "Power export", "W"),
    *_instant(16, "power", "Net power", "W"),
    FieldRow("1-0:15.7.0", "power_absolute_w", "Power import plus export", "W"),
    *_instant(3, "reactive_power_import", "Reactive power import", "var"),
    *_instant(4, "reactive_power_export", "Reactive power export", "var"),
    FieldRow(_POWER_QUADRANTS, "reactive_power_q{}_var", "Reactive power Q{}", "var"),
    *_instant(9, "apparent_power_import", "Apparent power import", "VA"),
    *_instant(10, "apparent_power_export", "Apparent power export", "VA"),
    *_instant(12, "voltage", "Voltage", "V"),
    FieldRow(_phases(12, "24.0"), "voltage_average_l{}_v", "Average voltage L{}", "V"),
    *_instant(11, "current", "Current", "A"),
    FieldRow("1-0:91.7.0", "current_neutral_a", "Current, neutral", "A"),
    FieldRow("1-0:14.7.0", "frequency_hz", "Frequency", "Hz"),
    FieldRow("1-0:13.7.0", "power_factor", "Power factor", form=Form.FACTOR),
    FieldRow(_phases(13), "power_factor_l{}", "Power factor L{}", form=Form.FACTOR),
    *_demand(1, "import"),
    *_demand(2, "export"),
    _list("0-0:98.1.0", "peak_demand_history", "Peak demand history", Form.PEAK_HISTORY),
    _state("0-0:96.14.0", "tariff", "Tariff", Form.TARIFF),
    _state("0-0:96.3.10", "breaker_state", "Breaker", Form.SWITCH),
    _state(_RELAYS, "relay_{}_state", "Relay {}", Form.SWITCH),
    _limit("0-0:17.0.0", "power_limit_w", "Power limit", "W", Form.LIMIT),
    _limit("0-0:17.0.0", "apparent_power_limit_va", "Apparent power limit", "VA", Form.LIMIT),
    _limit("0-0:17.0.0", "current_limit_a", "Current limit", "A", Form.LIMIT),
    _limit("1-1:31.4.0", "current_limit_import_a", "Import limit", "A", Form.CURRENT_LIMITS),
    _limit("1-1:31.4.0", "current_limit_export_a", "Export limit", "A", Form.CURRENT_LIMITS),
    FieldRow(_phases(11, "4.0"), "current_limit_l{}_a", "Current limit L{}", "A"),
    # These codes have two meanings. They are read as limits, and `averages` then tells them apart.
    FieldRow(_phases(11, "4.0"), "current_average_l{}_a", "Average current L{}", "A"),
    _count("0-0:96.7.21", "power_failures", "Power failures"),
    _count("0-0:96.7.9", "long_power_failures", "Long power failures"),
    _list("1-0:99.97.0", "power_failure_log", "Power failure log", Form.FAILURE_LOG),
    _count(_phases(12, "32.0"), "voltage_sags_l{}", "Voltage sags L{}"),
    _count(_phases(12, "36.0"), "voltage_swells_l{}", "Voltage swells L{}"),
    FieldRow("", "gas_m3", "Gas", "m3", Kind.REGISTER),
    FieldRow("", "water_m3", "Water", "m3", Kind.REGISTER),
    FieldRow("", "heat_gj", "Heat", "GJ", Kind.REGISTER),
    _text("0-0:96.13.0", "message", "Message", Form.MESSAGE),
    _text("0-0:96.13.1", "message_code", "Message code", Form.MESSAGE),
    _text(_CHANNEL_MESSAGES, "message_channel_{}", "Message, channel {}", Form.MESSAGE, first=2),
    _text("", "header", "Header"),
    _text("1-3:0.2.8", "p1_version", "P1 version"),
    _text("0-0:96.1.4", "emucs_version", "e-MUCS version"),
    _text("0-0:96.1.1", "equipment_id", "Equipment identifier", Form.IDENTIFIER),
    _text("0-0:42.0.0", "logical_device_name", "Logical device name", Form.IDENTIFIER),
    _text("0-0:96.1.0", "serial_number", "Serial number", Form.IDENTIFIER),
    _text("0-0:96.1.255", "factory_number", "Factory number", Form.IDENTIFIER),
    _text("1-0:0.0.0", "device_address", "Device address"),
    _text("0-0:96.1.2", "ean", "EAN of the connection", Form.IDENTIFIER),
    _text("1-0:94.32.1", "grid_configuration", "Grid configuration"),
    _text("1-0:96.5.5", "status_word", "Status word"),
    FieldRow("", "mbus", "M-Bus devices", None, Kind.LIST),
    FieldRow("", "unknown", "Unknown lines", None, Kind.LIST),
)

FIELDS = {info.name: info for row in ROWS for _, info in row.members()}


def describe(name: str) -> FieldInfo | None:
    """Returns the label, unit and kind of a reading's field, or None if the name is unknown."""
    return FIELDS.get(name)

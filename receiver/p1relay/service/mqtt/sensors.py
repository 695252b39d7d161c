"""How a field, an M-Bus channel or the link appears in Home Assistant: its component's options."""

from p1relay.decoding.reading.fields import FieldInfo, Kind

Options = dict[str, object]

LONGEST_STATE = 255
_UNITS = {"m3": "m³"}  # Home Assistant rejects the plain spelling
_DEVICE_CLASSES = {
    "kWh": "energy",
    "GJ": "energy",
    "kvarh": "reactive_energy",
    "W": "power",
    "var": "reactive_power",
    "VA": "apparent_power",
    "V": "voltage",
    "A": "current",
    "Hz": "frequency",
}
_VOLUME_CLASSES = {"gas": "gas", "water": "water", "warm_water": "water"}
# Offered, but switched off: few want them, and each costs Home Assistant a row per reading.
_SPECIALIST_UNITS = ("kvarh", "var", "VA")
_WANTED_TEXTS = ("message", "message_code")
_DIAGNOSTIC: Options = {"entity_category": "diagnostic"}


def of_field(info: FieldInfo) -> Options:
    # `get`, since a missing key costs a warning in its log. None shows as "unknown".
    value = f"value_json.get('{info.name}')"
    if info.kind == Kind.REGISTER:
        options = _register(info.label, value, info.unit, info.name.partition("_")[0])
    elif info.kind == Kind.TEXT:
        options = _sensor(info.label, f"({value} or '')[:{LONGEST_STATE}]") | _DIAGNOSTIC
    elif info.kind == Kind.TIME:
        options = _sensor(info.label, value, device_class="timestamp") | _DIAGNOSTIC
    elif info.kind == Kind.MEASUREMENT:
        is_factor = info.name.startswith("power_factor")
        device_class = "power_factor" if is_factor else _DEVICE_CLASSES.get(info.unit or "")
        options = _sensor(info.label, value, info.unit, device_class, "measurement")
    else:
        options = _sensor(info.label, value)
    if "_limit_" in info.name or (info.kind in (Kind.COUNT, Kind.STATE) and info.name != "tariff"):
        options |= _DIAGNOSTIC
    is_detail = info.kind in (Kind.TEXT, Kind.TIME) and info.name not in _WANTED_TEXTS
    if is_detail or info.unit in _SPECIALIST_UNITS or info.name == "frame_counter":
        options["enabled_by_default"] = False
    return options


def of_channel(channel: int, medium: str, unit: str) -> Options:
    value = (
        f"value_json.get('mbus', []) | selectattr('channel', 'eq', {channel})"
        f" | selectattr('type', 'eq', '{medium}') | map(attribute='value') | first | default(none)"
    )
    label = f"{medium.replace('_', ' ').capitalize()}, channel {channel}"
    return _register(label, value, unit, medium)


def of_radio_link() -> dict[str, Options]:
    def level(label: str, name: str, unit: str) -> Options:
        return _sensor(label, f"value_json.get('{name}')", unit, "signal_strength", "measurement")

    def share(label: str, name: str) -> Options:
        value = f"value_json.get('{name}')"
        percent = f"none if {value} is none else ({value} * 100) | round(2)"
        return _sensor(label, percent, "%", state_class="measurement")

    sensors = {
        "rssi_dbm": level("Signal strength", "rssi_dbm", "dBm"),
        "snr_db": level("Signal to noise", "snr_db", "dB"),
        "margin_db": level("Link margin", "margin_db", "dB"),
        "delivery_rate": share("Frames delivered", "delivery_rate"),
        "node_duty_cycle": share("Node duty cycle", "node_duty_cycle"),
        "spreading_factor": _sensor("Spreading factor", "value_json.get('spreading_factor')"),
        "node_reset_cause": _sensor("Node reset cause", "value_json.get('node_reset_cause')"),
        "node_uptime_s": _sensor("Node uptime", "value_json.get('node_uptime_s')", "s", "duration")
        | {"enabled_by_default": False},
    }
    return {name: options | _DIAGNOSTIC for name, options in sensors.items()}


def of_rejections() -> Options:
    total = "value_json.rejections.values() | sum"
    return _sensor("Rejected frames", total, state_class="total_increasing") | _DIAGNOSTIC


def _register(label: str, value: str, unit: str | None, medium: str) -> Options:
    device_class = _VOLUME_CLASSES.get(medium) if unit == "m3" else _DEVICE_CLASSES.get(unit or "")
    return _sensor(label, value, unit, device_class, "total_increasing")


def _sensor(
    label: str,
    value: str,
    unit: str | None = None,
    device_class: str | None = None,
    state_class: str | None = None,
) -> Options:
    options = {
        "platform": "sensor",
        "name": label,
        "value_template": "{{ " + value + " }}",
        "unit_of_measurement": _UNITS.get(unit or "", unit),
        "device_class": device_class,
        "state_class": state_class,
    }
    return {name: option for name, option in options.items() if option is not None}

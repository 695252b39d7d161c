"""The announcement, and its templates under Jinja. tests/home_assistant/ runs the real thing."""

import json
from dataclasses import asdict

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from p1relay.config import MeterConfig
from p1relay.decoding.reader import MeterReader
from p1relay.decoding.reading.fields import FIELDS, Kind
from p1relay.service.mqtt.discovery import DiscoveryDevice, field_sensor
from p1relay.service.mqtt.topics import Topics
from p1sim.meter import telegrams
from tests.receiver.service.rig import (
    AVAILABILITY,
    CONFIG,
    HOME_ASSISTANT,
    LINK,
    PLAIN_NODE_METER,
    READINGS,
    REPORT,
    STATUS,
    deliver,
    running,
    telegram,
)
from tests.support.broker import Subscriber

ENERGY = "1-0:1.8.0(000012.500*kWh)"
# What Home Assistant accepts: the units of each device class, and its state class.
CLASSES = {
    "energy": ({"kWh", "GJ"}, "total_increasing"),
    "reactive_energy": ({"kvarh"}, "total_increasing"),
    "gas": ({"m³"}, "total_increasing"),
    "water": ({"m³"}, "total_increasing"),
    "power": ({"W"}, "measurement"),
    "reactive_power": ({"var"}, "measurement"),
    "apparent_power": ({"VA"}, "measurement"),
    "voltage": ({"V"}, "measurement"),
    "current": ({"A"}, "measurement"),
    "frequency": ({"Hz"}, "measurement"),
    "power_factor": ({None}, "measurement"),
    "timestamp": ({None}, None),
}


def discover(*frames, node=1):
    device = DiscoveryDevice(MeterConfig("house", node=node), Topics("p1relay", "homeassistant"))
    for frame in frames:
        device.learn(MeterReader().read(frame).fields)
    return json.loads(device.to_json())


def render(component, payload):
    """A missing key raises here, where Home Assistant would log a warning."""
    if isinstance(payload, bytes):
        payload = json.loads(MeterReader().read(payload).to_json())
    environment = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
    return environment.from_string(component["value_template"]).render(value_json=payload)


def channel(number, kind, value):
    return f"0-{number}:24.1.0({kind})", f"0-{number}:24.2.1(260415113000S)({value})"


def test_a_device_for_the_energy_dashboard():
    frame = next(telegrams("smarty"))
    config = discover(frame)
    components = config.pop("components")
    assert config == {
        "device": {
            "identifiers": ["p1relay_house"],
            "name": "house",
            "serial_number": "SIM1030700000042",
            "model": "Lux5\\253663629_D",
        },
        "origin": {"name": "p1relay"},
        "availability": [{"topic": STATUS}, {"topic": AVAILABILITY}],
        "availability_mode": "all",
    }
    assert render(components["energy_import_kwh"], frame) == "13351.177"
    assert render(components["power_import_w"], frame) == "0"
    del components["gas_m3"]["value_template"]
    assert components["gas_m3"] == {
        "platform": "sensor",
        "name": "Gas",
        "unique_id": "p1relay_house.gas_m3",
        "state_topic": HOME_ASSISTANT,
        "unit_of_measurement": "m³",
        "device_class": "gas",
        "state_class": "total_increasing",
        "availability": [],
    }
    assert not {"water_m3", "energy_import_t1_kwh", "mbus", "mbus_1_gas"} & set(components)


@pytest.mark.parametrize("info", FIELDS.values(), ids=FIELDS)
def test_every_field_is_a_sensor_that_home_assistant_accepts(info):
    component = field_sensor(info)
    if "device_class" in component or info.unit:
        units, state_class = CLASSES[component["device_class"]]
        assert component.get("unit_of_measurement") in units
        assert component.get("state_class") == state_class
    assert render(component, {}) == ("" if info.kind == Kind.TEXT else "None")


def test_a_long_message_is_cut_to_what_a_state_holds():
    frame = telegram(f"0-0:96.13.0({(b'{{ 1 }}' * 100).hex()})")
    assert render(discover(frame)["components"]["message"], frame) == ("{{ 1 }}" * 100)[:255]


def test_channels_that_no_field_repeats_get_their_own_sensor():
    lines = (*channel(1, 3, "1.5*m3"), *channel(2, 3, "2.5*m3"), *channel(3, 6, "3.5*m3"))
    frame = telegram(ENERGY, *lines)
    components = discover(frame)["components"]
    channels = {key: each for key, each in components.items() if key.startswith("mbus")}
    assert {key: (render(each, frame), each["device_class"]) for key, each in channels.items()} == {
        "mbus_1_gas": ("1.5", "gas"),
        "mbus_2_gas": ("2.5", "gas"),
        "mbus_3_warm_water": ("3.5", "water"),
    }
    assert {render(each, telegram(ENERGY)) for each in channels.values()} == {"None"}


def test_the_link_is_diagnostics():
    components = discover(telegram(ENERGY))["components"]
    link = {key: each for key, each in components.items() if each["state_topic"] == LINK}
    assert {each["entity_category"] for each in link.values()} == {"diagnostic"}
    rejections = {"rejections": {"tag": 2, "crc": 1}}
    payload = asdict(REPORT) | {"node_version": "0.4.0"} | rejections
    assert {key: render(each, payload) for key, each in link.items()} == {
        "rssi_dbm": "-96.0",
        "snr_db": "7.25",
        "margin_db": "27.0",
        "delivery_rate": "99.72",
        "node_duty_cycle": "0.93",
        "node_reset_cause": "power_on",
        "node_version": "0.4.0",
        "node_uptime_s": "86400",
        "spreading_factor": str(REPORT.spreading_factor),
        "rejections": "3",
    }
    assert {render(each, rejections) for each in link.values()} == {"None", "3"}
    assert "rssi_dbm" not in discover(telegram(ENERGY), node=None)["components"]


def test_sent_again_only_for_a_new_field_or_a_birth(tmp_path, port, subscriber):
    with running(tmp_path, port, PLAIN_NODE_METER) as service:
        deliver(service, telegram(ENERGY))
        subscriber.wait_for(CONFIG)
        deliver(service, telegram(ENERGY), telegram(ENERGY, *channel(1, 3, "1.5*m3")))
        first, second = subscriber.wait_for_json(CONFIG, 2)
        assert set(second["components"]) - set(first["components"]) == {"gas_m3"}
        subscriber.wait_for_last(STATUS, "online")
        subscriber.publish("homeassistant/status", "online")
        assert subscriber.wait_for_json(CONFIG, 3) == [first, second, second]
    with Subscriber(port) as latecomer:
        assert latecomer.wait_for_json(CONFIG) == [second]


def test_can_be_switched_off(tmp_path, port, subscriber):
    meters = f"[home_assistant]\ndiscovery = false\n{PLAIN_NODE_METER}"
    with running(tmp_path, port, meters) as service:
        deliver(service, telegram(ENERGY))
        subscriber.wait_for(READINGS)
    subscriber.wait_for_last(STATUS, "offline")
    assert subscriber.texts(CONFIG) == []

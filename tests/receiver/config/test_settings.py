from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from p1relay.config import MqttConfig, StatusConfig, TcpConfig, TlsConfig, load_config
from p1relay.decoding.transport.keys import LUXEMBOURG_AUTH_KEY, Keys
from tests.receiver.config.certificates import Authority
from tests.receiver.config.samples import AUTH_KEY, CABLE, KEY, LINK_KEY, NODE, parse

TWO_METERS = f"""\
# Zähler im Keller
state_dir = "/srv/p1"
timezone = "Europe/Dublin"

[mqtt]
host = "broker.home"
port = 1884

[radio]
frequency = 868.1
spreading_factor = 9

{NODE}key = "{KEY}"
auth_key = "{AUTH_KEY}"
sparse = false

{CABLE}serial_format = "9600 7e1"
timezone = "Europe/Helsinki"
tcp_port = 2001
"""


def test_everything_but_a_meter_has_a_default():
    config = parse(CABLE)
    assert config.mqtt == MqttConfig("localhost", 1883, prefix="p1relay", topic_per_value=False)
    assert (config.state_dir, config.max_backlog) == (Path("/var/lib/p1relay"), 604_800)
    assert config.home_assistant.discovery
    assert (config.radio.settings.frequency_khz, config.radio.cs_pin) == (869_525, "CE1")
    [meter] = config.meters
    assert meter.keys == Keys(None, LUXEMBOURG_AUTH_KEY)
    assert (meter.serial_format, meter.timezone) == ("115200 8N1", None)


def test_a_meter_has_no_current_transformers_unless_it_says_so():
    assert [meter.ct_ratio for meter in parse(f"{NODE}{CABLE}ct_ratio = 40").meters] == [1, 40]


def test_nothing_listens_unless_asked_and_then_on_loopback():
    config = parse(CABLE)
    assert (config.status, config.meters[0].tcp) == (None, None)
    config = parse(f"[status]\n{CABLE}tcp_port = 2001")
    assert config.status == StatusConfig("127.0.0.1", 8080)
    assert config.meters[0].tcp == TcpConfig(2001, "127.0.0.1", 8)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_reads_a_file_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "gateway.toml"
    path.write_bytes(TWO_METERS.replace("\n", line_end).encode(encoding))
    config = load_config(path)
    assert (config.state_dir, config.mqtt.host, config.mqtt.port) == (
        Path("/srv/p1"),
        "broker.home",
        1884,
    )
    radio = config.radio.settings
    assert (radio.frequency_khz, radio.spreading_factor, radio.duty_cycle_ppm) == (868100, 9, 10000)
    house, shed = config.meters
    assert house.keys == Keys(bytes.fromhex(KEY), bytes.fromhex(AUTH_KEY))
    assert (house.node, house.link_key, house.sparse) == (1, bytes.fromhex(LINK_KEY), False)
    assert (shed.serial, shed.serial_format, shed.tcp.port) == ("/dev/ttyUSB0", "9600 7E1", 2001)
    assert [house.timezone, shed.timezone] == [
        ZoneInfo("Europe/Dublin"),
        ZoneInfo("Europe/Helsinki"),
    ]


def test_own_limits_and_pins():
    text = "frequency = 915\nduty_cycle_percent = 2.5\nmax_power_dbm = 20\npower_dbm = 17\n"
    radio = parse(f'[radio]\n{text}cs_pin = "board.ce0"\nreset_pin = "GPIO22"\n{NODE}').radio
    assert (radio.settings.duty_cycle_ppm, radio.settings.power_dbm) == (25_000, 17)
    assert (radio.cs_pin, radio.reset_pin) == ("CE0", "D22")


def test_secrets_come_from_files_and_the_environment(tmp_path, monkeypatch):
    (tmp_path / "password").write_bytes(" pass word\r\n".encode("utf-8-sig"))
    (tmp_path / "key").write_text(KEY.lower() + "\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("PAGE", "open sesame")
    config = parse(
        'state_dir = "state"\n[mqtt]\nusername = "p1"\npassword_file = "password"\n'
        '[status]\npassword_env = "PAGE"\n'
        f'{NODE}key_file = "$CREDENTIALS_DIRECTORY/key"\nauth_key = "none"',
        tmp_path / "gateway.toml",
    )
    assert (config.mqtt.password, config.status.password) == (" pass word", "open sesame")
    assert config.meters[0].keys == Keys(bytes.fromhex(KEY), None)
    assert config.state_dir == tmp_path / "state"
    assert not any(secret in repr(config) for secret in ("pass word", "sesame", "\\x"))


def test_tls_follows_from_its_files_and_moves_the_default_port(tmp_path):
    authority = Authority(tmp_path)
    certificate, key = authority.issue("gateway")
    files = 'ca_file = "authority.pem"\nclient_cert_file = "gateway.pem"\n'
    mqtt = parse(f'[mqtt]\n{files}client_key_file = "gateway.key"\n{CABLE}', tmp_path / "c").mqtt
    assert (mqtt.tls, mqtt.port) == (TlsConfig(authority.file, certificate, key), 8883)
    assert parse(f"[mqtt]\ntls = true\n{CABLE}").mqtt.tls == TlsConfig()


@pytest.mark.parametrize("port", ["auto", "socket://10.0.0.7:23", "rfc2217://pi:2217", "loop://"])
def test_serial_ports(port):
    assert parse(CABLE.replace("/dev/ttyUSB0", port)).meters[0].serial == port


def test_settings_that_are_left_out_change_nothing():
    config = parse(f"[status]\n{CABLE}tcp_port = 2001")
    assert (config.home_assistant.interval_s, config.radio.serial) == (0, None)
    assert config.status.ingress_address is None
    assert (config.meters[0].tcp.format, config.meters[0].tcp.greeting) == ("raw", True)


def test_pacing_and_tcp_settings():
    config = parse(
        "[mqtt]\nbacklog_per_second = 20\n[home_assistant]\ninterval = 2.5\n"
        f'{CABLE}tcp_port = 2001\ntcp_format = "DSMR5"\ntcp_greeting = false'
    )
    assert (config.mqtt.backlog_per_second, config.home_assistant.interval_s) == (20, 2.5)
    assert (config.meters[0].tcp.format, config.meters[0].tcp.greeting) == ("dsmr5", False)

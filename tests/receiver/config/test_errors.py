import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p1relay.config import ConfigError, broker, load_config, meters, radio
from tests.receiver.config.certificates import Authority
from tests.receiver.config.samples import CABLE, KEY, NODE, parse, refusal

SHED, HOUSE = "[[meter]] 'shed'", "[[meter]] 'house'"


@pytest.mark.parametrize(
    ("text", "key", "fix"),
    [
        ("", "[[meter]]", "p1relay init"),
        ('[meter]\nname = "a"', "meter", "double brackets"),
        (f"mqtt = 1\n{CABLE}", "mqtt", "a line [mqtt]"),
        (f"[mqqt]\n{CABLE}", "mqqt", "did you mean mqtt?"),
        (f'[mqtt]\nhots = "a"\n{CABLE}', "[mqtt] hots", "did you mean host?"),
        (f"[mqtt]\nzzz = 1\n{CABLE}", "[mqtt] zzz", "the keys here are host, port"),
        (f'{CABLE}state_dir = "/a"', f"{SHED} state_dir", "above the first [table]"),
        (f"{CABLE}frequency = 868.1", f"{SHED} frequency", "under [radio]"),
        (f'[mqtt]\nport = "1883"\n{CABLE}', "[mqtt] port", "without quotes"),
        (f"[mqtt]\nport = true\n{CABLE}", "[mqtt] port", "whole number"),
        (f"[mqtt]\nport = 70000\n{CABLE}", "[mqtt] port", "1 to 65535"),
        (f'[mqtt]\nhost = "mqtt://a:1883"\n{CABLE}', "[mqtt] host", "only a host name"),
        (f'[mqtt]\nhost = ""\n{CABLE}', "[mqtt] host", "empty"),
        (f'[mqtt]\nprefix = "a/#"\n{CABLE}', "[mqtt] prefix", "without +, #"),
        (f'[mqtt]\npassword = "a"\n{CABLE}', "[mqtt] password", "needs a username"),
        (f'[mqtt]\ntls = false\nca_file = "a"\n{CABLE}', "[mqtt] ca_file", "tls = false"),
        (f'[mqtt]\nca_file = "/none"\n{CABLE}', "[mqtt] ca_file", "No such file"),
        (f'[mqtt]\ntls = "yes"\n{CABLE}', "[mqtt] tls", "true or false"),
        (f"[radio]\nfrequency = 915\n{NODE}", "[radio] frequency", "European band"),
        (f"[radio]\nfrequency = 869525000\n{NODE}", "[radio] frequency", "in MHz"),
        (f"[radio]\nfrequency = nan\n{NODE}", "[radio] frequency", "write a number"),
        (f"[radio]\nspreading_factor = 6\n{NODE}", "[radio] spreading_factor", "7 to 12"),
        (f"[radio]\nmax_power_dbm = 20\n{NODE}", "[radio] duty_cycle_percent", "own duty"),
        (f'[radio]\nreset_pin = "CE1"\n{NODE}', "[radio] reset_pin", "same pin"),
        (f'timezone = "europe/viena"\n{CABLE}', "timezone", '"Europe/Vienna"'),
        (f'{CABLE}ct_ratio = "200/5"', f"{SHED} ct_ratio", "40 for transformers marked 200/5 A"),
        (f'{CABLE}ct_ratio = "40"', f"{SHED} ct_ratio", "without quotes"),
        (f"{CABLE}ct_ratio = 0", f"{SHED} ct_ratio", "from 1 to 10000"),
        ('[[meter]]\nserial = "auto"', "[[meter]] 1 name", "missing"),
        ('[[meter]]\nname = "a/b"', "[[meter]] 'a/b' name", "goes into topics"),
        ('[[meter]]\nname = "shed"', f"{SHED} node", 'serial = "auto"'),
        ('[[meter]]\nname = "shed"\nnode = 1', f"{SHED} link_key", "p1relay init"),
        (f"{CABLE}node = 1", f"{SHED} node", "remove one"),
        (f"{CABLE}sparse = true", f"{SHED} sparse", "only a meter with a node"),
        (NODE.replace("= 1", "= 255"), f"{HOUSE} node", "1 to 254"),
        (NODE + NODE, f"{HOUSE} name", "its own"),
        (NODE + NODE.replace("house", "shed"), f"{SHED} node", "'house' has the same"),
        (CABLE.replace("shed", "a") + CABLE, f"{SHED} serial", "'a' has the same"),
        (CABLE.replace("/dev/", ""), f"{SHED} serial", "full path"),
        (CABLE.replace("/dev/", "tcp://"), f"{SHED} serial", "socket://HOST:PORT"),
        (CABLE.replace("/dev/", "socket://"), f"{SHED} serial", "a host and a port"),
        (f'{CABLE}serial_format = "2400"', f"{SHED} serial_format", '"9600 7E1"'),
        (f'{CABLE}tcp_host = "::"', f"{SHED} tcp_host", "without tcp_port"),
        (f"[status]\n{CABLE}tcp_port = 8080", "[status] port", "choose another"),
        (f'{CABLE}auth_key = "{KEY}"', f"{SHED} key", "missing"),
        (f'{CABLE}key = "{KEY}"\nkey_env = "A"', f"{SHED} key_env", "keep one"),
        (f'{CABLE}key_env = "P1RELAY_UNSET"', f"{SHED} key_env", "not set"),
        (f"[radio]\nfrequency = 869,525\n{NODE}", "line 2, frequency", "with a point"),
        (f"[mqtt]\ntls = True\n{NODE}", "line 2, tls", "lower case"),
        (f"[mqtt]\nhost = \u201cpi\u201d\n{NODE}", "line 2, host", "straight"),
        (f"[mqtt]\nport\xa0= 1\n{NODE}", "line 2, port", "odd character"),
        (f"```toml\n{NODE}```", "line 1", "remove this line"),
        (f"[mqtt]\n[mqtt]\n{NODE}", "line 2", "once"),
        (f'{CABLE}key = "', "line 4, key", '"quotes"'),
    ],
)
def test_names_the_key_and_the_fix(text, key, fix):
    message = refusal(text)
    assert message.startswith(f"{key}: ")
    assert fix in message


@pytest.mark.parametrize(
    "line",
    [
        f'key = "{KEY[:-1]}"',
        f'key = "{KEY[:-1]}O"',
        f"key = {KEY}",
        f"key = 0x{KEY}",
        f'key_file = "{KEY}"',
        f'key_env = "{KEY}"',
        f'kye = "{KEY}"',
        f'timezone = "{KEY}"',
        f"{KEY} = 1",
        KEY,
    ],
)
def test_never_echoes_a_key(line):
    assert KEY[4:12] not in refusal(CABLE + line).upper()


def test_unusable_tls_files(tmp_path):
    Authority(tmp_path).issue("locked", password=b"secret")
    file = tmp_path / "gateway.toml"
    assert "ca_file: TLS cannot" in refusal(f'[mqtt]\nca_file = "locked.key"\n{CABLE}', file)
    pair = 'client_cert_file = "locked.pem"\nclient_key_file = "locked.key"'
    assert "unencrypted key" in refusal(f"[mqtt]\n{pair}\n{CABLE}", file)


@pytest.mark.parametrize(
    ("content", "fix"),
    [
        (None, "p1relay init --config"),
        ("\n# Zähler".encode("cp1252"), "line 2 is not UTF-8"),
        (b"#" * 2_000_000, "larger than 1 MB"),
    ],
    ids=["missing", "code page", "huge"],
)
def test_unreadable_files(tmp_path, content, fix):
    path = tmp_path / "gateway.toml"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(ConfigError, match=fix):
        load_config(path)


PLACES = [
    *((f"[mqtt]\n%s\n{NODE}", key) for key in broker.KEYS),
    *((f"[radio]\n%s\n{NODE}", key) for key in radio.KEYS),
    *((f"{NODE}%s", key) for key in meters.KEYS),
    *((f"%s\n{NODE}", key) for key in ("state_dir", "timezone", "max_backlog", "status")),
    ('[[meter]]\nname = "a"\n%s', "serial"),
]
VALUES = st.text() | st.integers() | st.floats() | st.booleans() | st.lists(st.integers())


@given(st.sampled_from(PLACES), VALUES)
def test_any_value_is_taken_or_refused_cleanly(place, value):
    template, key = place
    with suppress(ConfigError):
        assert parse(template % f"{key} = {json.dumps(value)}").meters

"""Reads and validates the [mqtt] table."""

import ssl

from p1relay.config import values
from p1relay.config.sections import MqttConfig, TlsConfig
from p1relay.config.table import Table, secret_keys, why

_TLS_PORT = 8883
_TLS_FILES = ("ca_file", "client_cert_file", "client_key_file")
KEYS = (
    "host",
    "port",
    "username",
    *secret_keys("password"),
    "tls",
    *_TLS_FILES,
    "client_id",
    "prefix",
    "topic_per_value",
    "backlog_per_second",
)
_FASTEST_BACKLOG = 1_000_000


def read_mqtt(table: Table) -> MqttConfig:
    tls = _read_tls(table)
    if "username" not in table:
        table.forbid(secret_keys("password"), "a password needs a username; add one")
    return MqttConfig(
        host=table.parsed("host", values.host, MqttConfig.host),
        port=table.port("port", _TLS_PORT if tls else MqttConfig.port),
        username=table.parsed("username", str, None),
        password=table.secret("password", str, None),
        tls=tls,
        client_id=table.parsed("client_id", str, None),
        prefix=table.parsed("prefix", values.topic_prefix, MqttConfig.prefix),
        topic_per_value=table.flag("topic_per_value", MqttConfig.topic_per_value),
        backlog_per_second=table.integer(
            "backlog_per_second", MqttConfig.backlog_per_second, (1, _FASTEST_BACKLOG)
        ),
    )


def tls_context(tls: TlsConfig) -> ssl.SSLContext:
    """Returns a context that verifies the broker's certificate and host name.

    Raises OSError if a certificate or key file cannot be used.
    """
    context = ssl.create_default_context(cafile=tls.ca_file)
    # Turn off the strict X.509 checks that Python 3.13 enables. Those checks reject the self-made
    # CA certificates that most tutorials for a home MQTT broker produce.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if tls.client_cert_file:
        # Pass an empty password. Otherwise OpenSSL prompts on the terminal if the key is encrypted.
        context.load_cert_chain(tls.client_cert_file, tls.client_key_file, password="")
    return context


def _read_tls(table: Table) -> TlsConfig | None:
    if not table.flag("tls", any(key in table for key in _TLS_FILES)):
        table.forbid(_TLS_FILES, "it has no effect with tls = false; remove one of the two")
        return None
    if "client_cert_file" not in table:
        table.forbid(["client_key_file"], "a key needs its certificate; add client_cert_file")
    files = {key: table.path(key, None) for key in _TLS_FILES}
    for key, path in files.items():
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            raise table.error(key, f"cannot read {path}: {why(error)}") from None
    tls = TlsConfig(**files)
    trials = (
        ("ca_file", TlsConfig(tls.ca_file), "give the broker's authority in PEM form"),
        ("client_cert_file", tls, "give a PEM certificate and its own, unencrypted key"),
    )
    for key, trial, advice in trials:
        try:
            if key in table:
                tls_context(trial)
        except OSError:
            raise table.error(key, f"TLS cannot use it; {advice}") from None
    return tls

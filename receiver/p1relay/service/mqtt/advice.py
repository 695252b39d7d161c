"""Builds the user's message, with a remedy, for each way in which using the broker can fail."""

import socket
import ssl
from collections.abc import Collection, Mapping

from paho.mqtt.reasoncodes import ReasonCode

from p1relay.config import MqttConfig
from p1relay.config.table import why
from p1relay.health import faults
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files

# OpenSSL's X509_V_ERR codes
_OUT_OF_DATE = (9, 10)  # not yet valid, or expired
_OTHER_NAME = (62, 64)  # issued for another host name or IP address
_NAMED_TOPICS = 5


def broker(config: MqttConfig) -> str:
    host = f"[{config.host}]" if ":" in config.host else config.host
    return f"the broker at {host}:{config.port}"


def unreachable(config: MqttConfig, error: OSError) -> str:
    if is_out_of_files(error):
        return f"cannot reach {broker(config)}: {OUT_OF_FILES}"
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _OUT_OF_DATE:
            fix = "renew it, or wait until this machine's clock is set"
        elif error.verify_code in _OTHER_NAME:
            fix = "set [mqtt] host to the name in the certificate"
        else:
            fix = "set [mqtt] ca_file to the authority that signed it"
        reason = error.verify_message.rstrip(".")
        return f"the TLS certificate of {broker(config)} fails verification ({reason}); {fix}"
    if config.tls and isinstance(error, ssl.SSLError | ConnectionResetError):
        return (
            f"TLS with {broker(config)} failed ({getattr(error, 'reason', None) or why(error)}); "
            "check that this is its TLS port, and whether it wants a client certificate"
        )
    if isinstance(error, socket.gaierror):
        return f"cannot find {broker(config)} ({why(error)}); check [mqtt] host and the network"
    return (
        f"cannot reach {broker(config)} ({why(error)}); "
        "check that it runs, and [mqtt] host and port"
    )


def hung_up(config: MqttConfig) -> str:
    fix = (
        "if it wants a client certificate, check [mqtt] client_cert_file"
        if config.tls
        else "if this is its TLS port, set [mqtt] tls = true"
    )
    return f"{broker(config)} hung up before the login; {fix}"


def login_refused(config: MqttConfig, reason: ReasonCode) -> str:
    who = f"the login of {config.username!r}" if config.username else "an anonymous login"
    fix = "see the broker's log"
    if reason in ("Not authorized", "Bad user name or password"):
        fix = f"check [mqtt] username and password, and the right to write {config.prefix}/#"
    return f"{broker(config)} refused {who} ({reason}); {fix}"


def unanswered(config: MqttConfig) -> str:
    return f"{broker(config)} does not answer; check that it is an MQTT broker, and see its log"


def lost(config: MqttConfig, reason: ReasonCode | None) -> str:
    what = f"lost the connection to {broker(config)}{f' ({reason})' if reason else ''}"
    return f"{what}; if this repeats, see its log, and check that no other client has our client_id"


def publish_refused(reasons_by_topic: Mapping[str, str]) -> str:
    reasons = ", ".join(sorted(set(reasons_by_topic.values())))
    return faults.TOPIC_REFUSED.explain(
        f"the broker refused to publish on {_named(reasons_by_topic)} ({reasons})"
    )


def too_large(sizes_by_topic: Mapping[str, int], limit: int, outcome: str) -> str:
    return faults.MESSAGE_TOO_LARGE.explain(
        f"a message of {max(sizes_by_topic.values()):,} bytes on {_named(sizes_by_topic)} is too "
        f"large for the broker's packet size limit of {limit:,} bytes, so {outcome}"
    )


def _named(topics: Collection[str]) -> str:
    first = sorted(topics, key=lambda topic: (topic.count("/"), topic))[:_NAMED_TOPICS]
    more = f" and {len(topics) - len(first)} more" if len(topics) > len(first) else ""
    return ", ".join(first) + more

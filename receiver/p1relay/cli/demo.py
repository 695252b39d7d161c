"""`p1relay demo`: runs the real node and gateway code with a simulated meter and radios."""

import json
import logging
import signal
import sys
from dataclasses import replace
from decimal import Decimal
from typing import BinaryIO

import click

from p1relay.cli.notes import note
from p1relay.cli.options import ct_ratio_option, key_options, model_option
from p1relay.cli.parameters import BROKER, INTERVAL, FiniteRange
from p1relay.config import MqttConfig
from p1relay.decoding.capture.frames import CaptureError
from p1relay.decoding.transport.keys import Keys
from p1relay.demo.embedded_broker import BrokerMissingError
from p1relay.demo.run import CaptureEndedError, Demo, run
from p1relay.demo.subscriber import ReceivedReading
from p1relay.service.mqtt.check import BrokerError
from p1relay.simulation.playback import pieces_of

_ROW = "{:<10}{:>9}{:>14}{:>14}{:>10}{:>10}"
_HEADINGS = ("Meter time", "Power W", "Import kWh", "Export kWh", "Frame B", "Air ms")
_COLUMNS = ("power_w", "energy_import_kwh", "energy_export_kwh")
# Broker errors refer to settings in the configuration file. The demo has no such file, so it
# substitutes the matching command-line options.
_OPTIONS = {
    "[mqtt] host and port": "--broker",
    "[mqtt] host": "--broker",
    "[mqtt] username and password": "--username and --password",
    "set [mqtt] tls = true": "name another: the demo has no TLS",
}


@click.command()
@click.option(
    "--broker",
    type=BROKER,
    help="Publish here, Home Assistant discovery included, and clear it again at the end; "
    "with --count the last state stays.  "
    "[default: start one on loopback]",
)
@click.option("--username", metavar="NAME", help="Log in to that broker.")
@click.option(
    "--password",
    envvar="P1RELAY_MQTT_PASSWORD",
    show_envvar=True,
    help="That user's password. On a terminal it is asked for.",
)
@click.option(
    "--capture", type=click.File("rb"), help="Play these frames.  [default: a modelled Smarty]"
)
@key_options
@model_option
@ct_ratio_option
@click.option("--count", type=click.IntRange(1), help="Stop after this many readings.")
@click.option(
    "--speed", type=FiniteRange(0, min_open=True), default=1, help="Run this much faster."
)
@click.option(
    "--interval", type=INTERVAL, default=10, show_default=True, help="Seconds between frames."
)
def command(
    broker: MqttConfig | None,
    username: str | None,
    password: str | None,
    capture: BinaryIO | None,
    keys: Keys,
    model: str | None,
    ct_ratio: int,
    count: int | None,
    speed: float,
    interval: float,
) -> None:
    """Show the whole relay at work, with no hardware.

    This runs a modelled meter, the node, two modelled radios, the gateway, a broker and a
    subscriber. On a terminal each reading is a row of a table. Otherwise it is the line of JSON
    that the subscriber received.
    """
    broker = _with_login(broker, username, password)
    pieces = pieces_of(capture, keys, model, note) if capture else None
    logging.basicConfig(format="%(message)s")
    for name in {"SIGINT", "SIGTERM", "SIGHUP"} & signal.Signals.__members__.keys():
        # Treat these like Ctrl-C, so that the demo removes its retained MQTT messages on exit.
        signal.signal(signal.Signals[name], signal.default_int_handler)
    try:
        run(Demo(broker, pieces, keys, model, ct_ratio, interval, speed, count, _introduce, _show))
    except BrokerError as error:
        raise click.ClickException(_in_options(str(error))) from None
    except BrokerMissingError as error:
        raise click.UsageError(f"{error}, or name a broker with --broker HOST:PORT") from None
    except (CaptureError, CaptureEndedError) as error:
        raise click.ClickException(str(error)) from None
    except KeyboardInterrupt:
        click.echo(err=True)


def _with_login(
    broker: MqttConfig | None, username: str | None, password: str | None
) -> MqttConfig | None:
    if username is None:
        return broker
    if broker is None:
        raise click.UsageError("--username is for the broker that --broker names")
    if password is None and sys.stdin.isatty():
        password = click.prompt(f"Password of {username}", hide_input=True, err=True)
    return replace(broker, username=username, password=password)


def _in_options(advice: str) -> str:
    for setting, option in _OPTIONS.items():
        advice = advice.replace(setting, option)
    return advice


def _introduce(mqtt: MqttConfig, status_url: str | None) -> None:
    login = f" -u {mqtt.username} -P PASSWORD" if mqtt.username else ""
    click.echo(
        "meter -> node -> LoRa (modelled) -> gateway -> MQTT. Ctrl-C stops it.\n"
        f"  Subscribe:    mosquitto_sub -h {mqtt.host} -p {mqtt.port}{login} -t 'p1relay/#' -v\n"
        f"  Status page:  {status_url}\n",
        err=True,
    )


def _show(received: ReceivedReading) -> None:
    if not sys.stdout.isatty():
        click.echo(received.json)
        return
    if received.number == 1:
        click.secho(_ROW.format(*_HEADINGS), bold=True)
    reading = json.loads(received.json, parse_float=Decimal)
    values = ["-" if reading.get(name) is None else reading[name] for name in _COLUMNS]
    clock = (reading.get("timestamp") or "")[11:19] or "-"
    click.echo(_ROW.format(clock, *values, received.frame_bytes, received.airtime_ms))

"""`p1relay demo`: the whole relay, live, with only the meter and the radios modelled."""

import logging
import os
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import click

from p1link.session import KEY_SIZE
from p1relay.cli.notes import note
from p1relay.cli.options import key_options
from p1relay.cli.parameters import BROKER, INTERVAL, Number
from p1relay.config import Config, MeterConfig, MqttConfig, StatusConfig
from p1relay.config.sections import LOOPBACK
from p1relay.decoding.capture.frames import CaptureError
from p1relay.decoding.transport.keys import LUXEMBOURG_AUTH_KEY, Keys
from p1relay.demo.audience import Audience, rejected_by
from p1relay.demo.embedded_broker import embedded_broker
from p1relay.service.gateway import Service
from p1relay.service.mqtt.check import BrokerError, check_broker
from p1relay.service.sources.lora import known_nodes
from p1relay.simulation.playback import pieces_of
from p1relay.simulation.tally import Tally
from p1relay.simulation.world import Channel, Cupboard, World
from p1sim import meter

_TOPIC = "p1relay/demo/readings"
# A node has to earn the airtime for its first whole frame. This much passes at once.
_WARM_UP_S = 25
_STRIDE_S = 0.05  # shorter than an exchange on the air, so that readings come one at a time


@click.command()
@click.option(
    "--broker",
    type=BROKER,
    help="Publish here, Home Assistant discovery included.  [default: start one on loopback]",
)
@click.option(
    "--capture", type=click.File("rb"), help="Play these frames.  [default: a modelled Smarty]"
)
@key_options
@click.option("--count", type=click.IntRange(1), help="Stop after this many readings.")
@click.option("--speed", type=Number(0, min_open=True), default=1, help="Run this much faster.")
@click.option(
    "--interval", type=INTERVAL, default=10, show_default=True, help="Seconds between frames."
)
def command(
    broker: MqttConfig | None,
    capture: BinaryIO | None,
    keys: Keys,
    count: int | None,
    speed: float,
    interval: float,
) -> None:
    """Show the whole relay at work, with no hardware.

    A meter, the node, two modelled radios, the gateway, a broker and a subscriber. On a terminal
    each reading is a row, and otherwise the line of JSON that the subscriber got.
    """
    if capture is None:
        keys = Keys(keys.key or os.urandom(KEY_SIZE), keys.auth_key)
    pieces = _modelled_smarty(keys, interval) if capture is None else pieces_of(capture, note)
    logging.basicConfig(format="%(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with ExitStack() as stack:
            config = Config(
                meters=(MeterConfig("demo", keys, node=1, link_key=os.urandom(KEY_SIZE)),),
                state_dir=Path(stack.enter_context(tempfile.TemporaryDirectory())),
                mqtt=broker or MqttConfig(LOOPBACK, stack.enter_context(embedded_broker())),
                status=StatusConfig(port=0),
            )
            _run(config, pieces, interval, speed, count)
    except BrokerError as error:
        raise click.ClickException(str(error).replace("[mqtt] host and port", "--broker")) from None
    except CaptureError as error:
        raise click.ClickException(str(error)) from None
    except KeyboardInterrupt:
        click.echo(err=True)


def _modelled_smarty(keys: Keys, interval: float) -> Iterator[bytes]:
    auth_key, now = keys.auth_key or LUXEMBOURG_AUTH_KEY, datetime.now(UTC)
    return meter.frames("smarty", start=now, interval=interval, key=keys.key, auth_key=auth_key)


def _run(
    config: Config, pieces: Iterator[bytes], interval: float, speed: float, count: int | None
) -> None:
    [node] = known_nodes(config.meters)
    world = World(config.radio.settings, [node], Channel())
    cupboard = Cupboard(world, node)
    cupboard.play(pieces, interval, delay_s=_WARM_UP_S)
    audience = Audience(config, _TOPIC, Tally(world, cupboard, node.keys))
    with closing(audience):
        check_broker(config)
        with Service(config, None, lambda: world.timeline.now_us / 1e6) as service:
            _introduce(config.mqtt, service)
            world.observers.append(service.submit)
            world.advance(_WARM_UP_S)
            due = time.monotonic()
            while audience.readings != count and not cupboard.is_finished:
                world.advance(_STRIDE_S)
                audience.catch_up(service)
                due += _STRIDE_S / speed
                while not cupboard.has_meter_stopped and time.monotonic() < due:
                    audience.watch(min(max(due - time.monotonic(), 0), 1))
            rejected = rejected_by(service)
    if audience.readings != count and (count or rejected):
        raise click.ClickException(
            f"the capture ended after {audience.readings:,} reading(s), "
            f"with {rejected:,} frame(s) rejected"
        )


def _introduce(mqtt: MqttConfig, service: Service) -> None:
    click.echo(
        "meter -> node -> LoRa (modelled) -> gateway -> MQTT. Ctrl-C stops it.\n"
        f"  Subscribe:    mosquitto_sub -h {mqtt.host} -p {mqtt.port} -t 'p1relay/#' -v\n"
        f"  Status page:  {service.status_url}\n",
        err=True,
    )

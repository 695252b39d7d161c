"""Sends a meter's frames over a simulated LoRa link to the real gateway, in real time or faster."""

import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from p1link.session import KEY_SIZE
from p1relay.config import Config, MeterConfig, MqttConfig, StatusConfig
from p1relay.config.sections import LOOPBACK
from p1relay.decoding.transport.keys import LUXEMBOURG_AUTH_KEY, Keys
from p1relay.demo.embedded_broker import embedded_broker
from p1relay.demo.subscriber import ReceivedReading, Subscriber, connect_as_guest
from p1relay.service.gateway import Service
from p1relay.service.mqtt.check import BrokerError, check_broker
from p1relay.service.mqtt.retained import retract
from p1relay.service.mqtt.topics import Topics
from p1relay.service.sources.lora import known_nodes
from p1relay.simulation.tally import Tally
from p1relay.simulation.world import Channel, Cupboard, World
from p1sim import meter

_NAME = "demo"
_TOPIC = f"p1relay/{_NAME}/readings"
# After start-up, the LoRa node must wait until the duty-cycle limit lets it send a whole meter
# frame. The demo skips this many simulated seconds, so that the first reading appears at once.
_WARM_UP_S = 25
# The simulation advances in steps this short so that each step yields at most one reading.
_STRIDE_S = 0.05
_DELIVERY_WITHIN_S = 30
_POLL_S = 0.01

_logger = logging.getLogger("p1relay")


class CaptureEndedError(Exception):
    """The file of recorded frames gave fewer readings than requested, or had invalid frames."""


@dataclass(frozen=True)
class Demo:
    broker: MqttConfig | None  # None starts an embedded broker on loopback
    # Recorded output of a meter. If this is None, the demo simulates Luxembourg's Smarty meter.
    pieces: Iterator[bytes] | None
    keys: Keys
    model: str | None
    ct_ratio: int
    interval_s: float
    speed: float
    count: int | None
    # The demo calls this once at the start, with the broker's settings and the status page's URL.
    introduce: Callable[[MqttConfig, str | None], None]
    show: Callable[[ReceivedReading], None]


def run(demo: Demo) -> None:
    """Runs the demo. Raises BrokerError, BrokerMissingError, CaptureError or CaptureEndedError."""
    keys, pieces = (demo.keys, demo.pieces) if demo.pieces else _modelled_smarty(demo)
    link_key = os.urandom(KEY_SIZE)
    demo_meter = MeterConfig(
        _NAME, keys, node=1, link_key=link_key, model=demo.model, ct_ratio=demo.ct_ratio
    )
    with ExitStack() as stack:
        config = Config(
            meters=(demo_meter,),
            state_dir=Path(stack.enter_context(tempfile.TemporaryDirectory())),
            mqtt=demo.broker or MqttConfig(LOOPBACK, stack.enter_context(embedded_broker())),
            status=StatusConfig(port=0),
        )
        [node] = known_nodes(config.meters)
        world = World(config.radio.settings, [node], Channel())
        cupboard = Cupboard(world, node)
        cupboard.play(pieces, demo.interval_s, delay_s=_WARM_UP_S)
        tally = Tally(world, cupboard, node.keys)
        connection = stack.enter_context(closing(connect_as_guest(config.mqtt)))
        subscriber = Subscriber(connection, _TOPIC, tally, demo.show)
        check_broker(config)
        service = Service(config, None, lambda: world.timeline.now_us / 1e6, is_live=False)
        if demo.broker:
            stack.callback(_clear_up, config, service, keeps_result=demo.count is not None)
        stack.enter_context(service)
        demo.introduce(config.mqtt, service.status_url)
        world.observers.append(service.submit)
        world.advance(_WARM_UP_S)
        due = time.monotonic()
        while subscriber.readings != demo.count and not cupboard.is_finished:
            world.advance(_STRIDE_S)
            _catch_up(subscriber, tally, service)
            due += _STRIDE_S / demo.speed
            while not cupboard.has_meter_stopped and time.monotonic() < due:
                subscriber.watch(min(max(due - time.monotonic(), 0), 1))
        rejected = _rejected_by(service)
    if subscriber.readings != demo.count and (demo.count or rejected):
        raise CaptureEndedError(
            f"the capture ended after {subscriber.readings:,} reading(s), "
            f"with {rejected:,} frame(s) rejected"
        )


def _modelled_smarty(demo: Demo) -> tuple[Keys, Iterator[bytes]]:
    keys = Keys(demo.keys.key or os.urandom(KEY_SIZE), demo.keys.auth_key)
    return keys, meter.frames(
        "smarty",
        start=datetime.now(UTC),
        interval=demo.interval_s,
        key=keys.key,
        auth_key=keys.auth_key or LUXEMBOURG_AUTH_KEY,
    )


def _catch_up(subscriber: Subscriber, tally: Tally, service: Service) -> None:
    """Waits until each frame so far has been rejected or has reached the MQTT subscriber."""
    deadline = time.monotonic() + _DELIVERY_WITHIN_S
    arrived = tally.delivered + tally.rejections.total()
    while subscriber.readings + _rejected_by(service) < arrived:
        if time.monotonic() > deadline:
            raise BrokerError(
                f"no reading came back on {_TOPIC}; the broker's ACL must let this user read it"
            )
        subscriber.watch(_POLL_S)


def _rejected_by(service: Service) -> int:
    [state] = service.overview.snapshot().meters
    return sum(rejections.count for rejections in state.rejections.values())


def _clear_up(config: Config, service: Service, keeps_result: bool) -> None:
    """Removes the demo's retained MQTT messages, including those for Home Assistant's discovery.

    If `keeps_result` is true, the meter's state, availability and link topics stay on the broker. A
    script that ran `p1relay demo --count N` can then read those topics afterwards.
    """
    topics = Topics(config.mqtt.prefix, config.home_assistant.prefix)
    result = {topics.state(_NAME), topics.availability(_NAME), topics.link(_NAME)}
    cleared = set(service.retained_topics) - (result if keeps_result else set())
    try:
        with closing(connect_as_guest(config.mqtt)) as connection:
            retract(connection, cleared, _logger.warning)
    except BrokerError as error:
        _logger.warning("the demo's topics stay on the broker until its next run: %s", error)

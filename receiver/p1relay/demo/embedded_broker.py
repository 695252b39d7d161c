"""Runs an MQTT broker for the demo inside this process, listening only on the loopback address."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from p1relay.config.sections import LOOPBACK

_PATIENCE_S = 30
_SHUTDOWN_S = 2


class BrokerMissingError(Exception):
    pass


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        port: int = probe.getsockname()[1]
        return port


@contextmanager
def embedded_broker() -> Iterator[int]:
    """Runs an amqtt broker (MQTT 3.1.1 only) on a free port, and yields the port."""
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise BrokerMissingError(
            "the built-in broker is not installed; install p1relay with its [demo] extra"
        ) from None
    # amqtt logs ordinary events as errors, such as a client that tries MQTT 5 first.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    port = free_port()
    settings = {
        "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }

    async def start() -> Any:
        broker = Broker(settings)
        await broker.start()
        return broker

    with _event_loop() as loop:
        broker = asyncio.run_coroutine_threadsafe(start(), loop).result(_PATIENCE_S)
        try:
            yield port
        finally:
            asyncio.run_coroutine_threadsafe(_shut_down(broker), loop).result(_PATIENCE_S)


@contextmanager
def _event_loop() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.new_event_loop()
    # amqtt's tasks raise exceptions in normal operation. Logging those would clutter the output.
    loop.set_exception_handler(lambda *_: None)
    thread = threading.Thread(target=loop.run_forever, name="broker", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _shut_down(broker: Any) -> None:
    # amqtt's shutdown can wait for ever on a client that is still connected.
    with suppress(TimeoutError):
        await asyncio.wait_for(broker.shutdown(), _SHUTDOWN_S)
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks, timeout=_SHUTDOWN_S)

"""Clears all the retained topics of a gateway that has stopped for good."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from p1relay.config import Config
from p1relay.config.table import why
from p1relay.health.overview import Overview
from p1relay.service.host.accounts import acting_as, owner_of
from p1relay.service.mqtt.connection import BrokerError, client_id, connect
from p1relay.service.mqtt.meter_topics import fixed_topics, leftovers, note_leftovers
from p1relay.service.mqtt.retained import retract
from p1relay.service.mqtt.topics import ONLINE, Topics
from p1relay.service.reporter import Reporter
from p1relay.service.store.database import FILE_NAME
from p1relay.service.store.store import StateDirInUseError, Store


class ClearingError(Exception):
    """Topics stay on the broker. The error's message says why, and what to do."""


def clear_topics(config: Config) -> None:
    file = config.state_dir / FILE_NAME
    topics = Topics(config.mqtt.prefix, config.home_assistant.prefix)
    try:
        owner = owner_of(file)
    except FileNotFoundError:
        _clear(config, topics, set)
        return
    except OSError as error:
        raise ClearingError(f"cannot read {file}: {why(error)}; run this with sudo") from None
    reporter = Reporter(Overview([], time.monotonic), time.monotonic)
    try:
        with (
            acting_as(owner),
            closing(Store(file.parent, config.max_backlog, reporter, time.monotonic)) as store,
        ):
            # For a configuration without meters, every topic that the store names is left over.
            _clear(config, topics, lambda: leftovers(replace(config, meters=()), topics, store))
            note_leftovers(store, ())
    except StateDirInUseError:
        raise ClearingError(
            "the gateway is running, and would publish its topics again; "
            "`sudo systemctl stop p1relay` stops it"
        ) from None


def _clear(config: Config, topics: Topics, take_recorded: Callable[[], set[str]]) -> None:
    """`take_recorded` changes the store, so it is called only once the topics are sure to go."""
    known = {topics.status, *fixed_topics(config, topics)}
    refusals: list[str] = []
    try:
        with closing(connect(config.mqtt, f"{client_id(config)}-clear", None)) as connection:
            # After a move to a new machine, these topics are the new gateway's.
            if connection.read_retained(topics.status).get(topics.status) == ONLINE.encode():
                raise ClearingError(
                    f"{topics.status} says that another gateway is online with this prefix, "
                    "so the topics are left to it"
                )
            retract(connection, known | take_recorded(), refusals.append)
    except BrokerError as error:
        raise ClearingError(str(error)) from None
    if refusals:
        raise ClearingError("\n".join(refusals))

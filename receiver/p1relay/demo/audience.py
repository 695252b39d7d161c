"""The demo's subscriber: it shows what a real client of the broker gets."""

import json
import os
import sys
import time
from decimal import Decimal

import click

from p1relay.config import Config
from p1relay.service.gateway import Service
from p1relay.service.mqtt.connection import BrokerError
from p1relay.service.mqtt.login import connect
from p1relay.simulation.tally import Tally

_DELIVERY_WITHIN_S = 30
_POLL_S = 0.01
_ROW = "{:<10}{:>9}{:>14}{:>14}{:>10}{:>10}"
_HEADINGS = ("Meter time", "Power W", "Import kWh", "Export kWh", "Frame B", "Air ms")
_COLUMNS = ("power_w", "energy_import_kwh", "energy_export_kwh")


class Audience:
    def __init__(self, config: Config, topic: str, tally: Tally) -> None:
        """Raises BrokerError."""
        self.readings = 0
        self._topic = topic
        self._tally = tally
        self._shown_airtime_us = 0
        self._frame_size = 0
        tally.observers.append(self._note_frame)
        self._connection = connect(config.mqtt, f"p1relay-demo-{os.urandom(4).hex()}", None)
        self._connection.subscribe(topic)
        self.watch(0)

    def close(self) -> None:
        self._connection.close()

    def watch(self, timeout_s: float) -> None:
        for payload in self._connection.poll(timeout_s):
            self._show(payload.decode())
            self.readings += 1

    def catch_up(self, service: Service) -> None:
        """Waits until each frame that has reached the gateway is a reading here, or is rejected."""
        deadline = time.monotonic() + _DELIVERY_WITHIN_S
        arrived = self._tally.delivered + self._tally.rejections.total()
        while self.readings + rejected_by(service) < arrived:
            if time.monotonic() > deadline:
                raise BrokerError(f"no reading came back on {self._topic}; check the broker's ACL")
            self.watch(_POLL_S)

    def _note_frame(self, frame: bytes) -> None:
        self._frame_size = len(frame)

    def _show(self, text: str) -> None:
        if not sys.stdout.isatty():
            click.echo(text)
            return
        if not self.readings:
            click.secho(_ROW.format(*_HEADINGS), bold=True)
        reading = json.loads(text, parse_float=Decimal)
        airtime_us = self._tally.node.total_us - self._shown_airtime_us
        self._shown_airtime_us += airtime_us
        values = ["-" if reading.get(name) is None else reading[name] for name in _COLUMNS]
        clock = (reading.get("timestamp") or "")[11:19] or "-"
        click.echo(_ROW.format(clock, *values, self._frame_size, round(airtime_us / 1000)))


def rejected_by(service: Service) -> int:
    [meter] = service.overview.snapshot().meters
    return sum(rejections.count for rejections in meter.rejections.values())

"""A meter and the whole running service, with a broker and the page, on a test's own clocks."""

import csv
import json
import shutil
from contextlib import ExitStack
from datetime import UTC, datetime
from urllib.request import ProxyHandler, build_opener

from p1relay.health.diagnosis import diagnose
from tests.receiver.history.rig import at, stamp
from tests.receiver.metering.years import HomeAssistantSums, copy_store
from tests.receiver.service.rig import (
    HOME_ASSISTANT,
    PLAIN_NODE_METER,
    STATE,
    STATUS,
    deliver,
    running,
    telegram,
)
from tests.support.broker import free_port, wait_until

MINUTE, HOUR, DAY = 60, 3600, 86_400
ENERGY = "energy_import_kwh"


class Home:
    """A meter and a gateway, on clocks that are off by what the test says. `time` is the truth."""

    def __init__(self, folder, port, subscriber):
        self.time, self.kwh = at("2026-03-02T00:00:04"), 5000.001
        self.meter_id, self.meter_error_s, self.wall_error_s = "E1", 0, 0
        self.state = folder / "state"
        self._folder, self._port, self._subscriber = folder, port, subscriber
        self.running = ExitStack()

    def start(self, meter="", has_discovery=True):
        started_at, self._sent, self._has_discovery = self.time, 0, has_discovery
        top = f"[home_assistant]\ndiscovery = {str(has_discovery).lower()}"
        settings = f"{top}\n[status]\nport = {free_port()}\n{PLAIN_NODE_METER}{meter}\n"
        self.service = self.running.enter_context(
            running(
                self._folder,
                self._port,
                settings,
                clock=lambda: self.time - started_at,
                wall=lambda: datetime.fromtimestamp(self.time + self.wall_error_s, UTC),
            )
        )
        self._subscriber.wait_for_last(STATUS, "online")

    def stop(self):
        self.running.close()
        self._subscriber.wait_for_last(STATUS, "offline")

    def crash(self):
        copy_store(self.state, self._folder / "left")
        self.stop()
        self.restore(self._folder / "left")

    def restore(self, backup):
        shutil.rmtree(self.state)
        backup.rename(self.state)

    def make_broker_forget(self):
        """Call this while the gateway is stopped."""
        for topic in (HOME_ASSISTANT, STATE):
            self._subscriber.publish(topic, "", retain=True)
            self._subscriber.wait_for_last(topic, "")

    def pause(self, seconds, kw):
        self.time, self.kwh = self.time + seconds, self.kwh + kw * seconds / HOUR

    def send(self, frame):
        shown = len(self._subscriber.texts(HOME_ASSISTANT))
        deliver(self.service, frame)
        if self._has_discovery:
            self._subscriber.wait_for(HOME_ASSISTANT, shown + 1)
        self._sent += 1
        wait_until(lambda: self.service.overview.snapshot().meters[0].reading_count == self._sent)

    def run(self, hours, kw=1.0, every_s=300, lines=lambda: (), count=lambda kwh: kwh):
        for _ in range(round(hours * HOUR / every_s)):
            has_clock = self.meter_error_s is not None
            clock = [f"0-0:1.0.0({stamp(self.time + self.meter_error_s)})"] if has_clock else []
            register = f"1-0:1.8.0({count(self.kwh):010.3f}*kWh)"
            meter_id = [f"0-0:96.1.1({self.meter_id.encode().hex()})"] if self.meter_id else []
            self.send(telegram(*clock, *meter_id, register, *lines()))
            self.pause(every_s, kw)

    def booked(self, name=ENERGY):
        """Stops the gateway, and returns the energy that Home Assistant would have booked."""
        self.stop()
        sums = HomeAssistantSums([name])
        for text in filter(None, self._subscriber.texts(HOME_ASSISTANT)):
            sums.show(json.loads(text))
        assert sums.falls == []
        return round(sums.booked[name], 2)

    def chart(self, of, by, date="2026-03-02"):
        route = f"page/usage?meter=house&of={of}&by={by}&date={date}"
        return json.loads(self._get(route))["series"][0]

    def month(self, of="electricity"):
        whole = self.chart(of, "day")["whole"]
        return whole and round(whole["value"], 2)

    def hours(self, of):
        return [
            bar and (round(bar["value"], 2) if bar["is_complete"] else "incomplete")
            for bar in self.chart(of, "hour")["bars"]
        ]

    def bars(self, by, of="electricity", date="2026-03-02"):
        return [_as_shown(bar) for bar in self.chart(of, by, date)["bars"]]

    def peak(self):
        return _as_shown(self.chart("peak", "day")["whole"])

    def today(self):
        return _as_shown(json.loads(self._get("page/today?meter=house"))["tiles"][0]["today"])

    def findings(self):
        """What the page says is wrong, by kind."""
        return {each.kind: each for each in diagnose(self.service.overview.snapshot())}

    def row_times(self):
        rows = csv.DictReader(self._get("history.csv?meter=house").splitlines())
        return [at(row["timestamp"]) for row in rows]

    def _get(self, route):
        url = f"{self.service.status_url.rstrip('/')}/{route}"
        with build_opener(ProxyHandler({})).open(url) as response:
            return response.read().decode()


def _as_shown(amount):
    """A complete amount is a number, and any other is "≥ …"."""
    if amount is None or amount["is_complete"]:
        return amount and round(amount["value"], 2)
    return f"≥ {amount['value']:.2f}"

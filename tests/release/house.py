"""A house with two meters on cables, for a gateway of any version, seen only from outside."""

import json
import re
import signal
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from urllib.request import ProxyHandler, build_opener
from zoneinfo import ZoneInfo

from p1sim import meter
from tests.receiver.service.rig import KEY, Gateway, P1Cable, cable_meter, config_text, telegram
from tests.support.broker import LOOPBACK, free_port, wait_until

ZONE = ZoneInfo("Europe/Brussels")
ENERGY_STEP, GAS_STEP = Decimal("0.125"), Decimal("0.01")


def hours_ago(hours):
    """Four seconds into an hour, so that readings at a steady pace start each quarter hour."""
    return datetime.now(UTC).replace(minute=0, second=4, microsecond=0) - timedelta(hours=hours)


class HouseMeter:
    """An encrypting meter with gas. Each frame counts one ENERGY_STEP and one GAS_STEP more."""

    def __init__(self):
        self.counter, self.meter_id = 0, "E1"
        self.energy, self.gas = Decimal(41000), Decimal(900)

    def replace(self):
        self.meter_id, self.energy = "E2", Decimal(7)

    def frames(self, start, count, every=timedelta(minutes=5), has_gas=True):
        return [self._frame(start + index * every, has_gas) for index in range(count)]

    def _frame(self, time, has_gas):
        self.counter += 1
        self.energy, self.gas = self.energy + ENERGY_STEP, self.gas + GAS_STEP
        local = time.astimezone(ZONE)
        stamp = f"{local:%y%m%d%H%M%S}{'S' if local.dst() else 'W'}"
        lines = [
            f"0-0:1.0.0({stamp})",
            f"0-0:96.1.1({self.meter_id.encode().hex()})",
            f"1-0:1.8.1({self.energy:010.3f}*kWh)",
            "1-0:1.8.2(000002.000*kWh)",
            "1-0:1.7.0(01.500*kW)",
            "1-0:32.7.0(230.1*V)",
        ]
        if has_gas:
            lines += [
                "0-1:24.1.0(003)",
                f"0-1:96.1.0({b'G1'.hex()})",
                f"0-1:24.2.1({stamp})({self.gas:09.3f}*m3)",
            ]
        return meter.encrypt(telegram(*lines), self.counter, KEY)


class Site:
    """The meter "house" has a key, and "shed" has none. The store is in `state` under `folder`."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder = folder
        self.page_port, self.tcp_port = free_port(), free_port()

    @contextmanager
    def gateway(self, version, broker_port, meters=("house", "shed"), ending=signal.SIGTERM):
        with ExitStack() as stack:
            self._cables = {
                name: stack.enter_context(P1Cable(self.folder / name)) for name in meters
            }
            text = f"topic_per_value = true\n[status]\nport = {self.page_port}\n"
            text += cable_meter(self._cables["house"].path) + f"tcp_port = {self.tcp_port}\n"
            if "shed" in meters:
                text += cable_meter(self._cables["shed"].path, "shed", key=None)
            config = config_text(broker_port, "", text)
            gateway = stack.enter_context(Gateway(self.folder, config, env=version.environment))
            yield gateway
            gateway.stop(ending)

    def send(self, name, frames):
        """Returns once the gateway has accepted or rejected each of them."""
        expected = self._frames_counted(name) + len(frames)
        self._cables[name].send(*frames)
        wait_until(lambda: self._frames_counted(name) == expected, f"{len(frames)} frames")

    def get(self, route):
        """The media type and the text."""
        address = f"http://{LOOPBACK}:{self.page_port}{route}"
        with build_opener(ProxyHandler({})).open(address) as response:
            return response.headers["Content-Type"], response.read().decode()

    def csv(self, query="meter=house"):
        return self.get(f"/history.csv?{query}")[1].splitlines()

    def metrics(self):
        """Each value by its name and labels."""
        samples = re.findall(r"^(p1relay_.*) (\S+)$", self.get("/metrics")[1], re.MULTILINE)
        return {name: float(value) for name, value in samples}

    def _frames_counted(self, name):
        pattern = rf'p1relay_(readings|rejections)_total.*meter="{name}"'
        return sum(value for key, value in self.metrics().items() if re.match(pattern, key))


def last_json(subscriber, topic, **expected):
    """The last message on `topic`, once it has the expected values. Decimals keep their digits."""

    def latest():
        texts = subscriber.texts(topic)
        message = json.loads(texts[-1], parse_float=Decimal) if texts else {}
        return message if expected.items() <= message.items() else None

    return wait_until(latest, f"{expected} on {topic}")

"""One run of the service's own `Meter`, on one thread and on clocks that the caller moves.

Everything from a frame to its retained messages is real. Earlier releases, which serve as controls,
put a meter together differently, and each has an adapter here.
"""

from datetime import UTC, datetime
from importlib.util import find_spec

from p1relay.config import parse_config
from p1relay.decoding.reader import MeterReader
from p1relay.service.meter import Meter
from p1relay.service.mqtt.publisher import Publisher
from p1relay.service.outputs import Outputs
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store

IS_0_2 = find_spec("p1relay.metering") is None
CAN_SCALE = not IS_0_2  # Release 0.2 has no `ct_ratio`.

if IS_0_2:
    from p1relay.status.overview import Overview
else:
    from p1relay.health.overview import Overview
    from p1relay.metering.timekeeper import Clocks
    from p1relay.service.bookkeeper import Bookkeeper
    from p1relay.service.inbox import Arrival


class StrictReporter(Reporter):
    def bug(self, where, error):
        raise error


class MeterOf02:
    def __init__(self, config, meter, store, publisher, server, reporter, _read_clocks):
        self._reader = MeterReader(meter.keys, meter.timezone)
        self._outputs = Outputs(config, meter, store, publisher, server, reporter, reporter._clock)
        self.resume, self.close = self._outputs.inherit, self._outputs.close

    def read(self, frame, received, steady):
        self._outputs.add(self._reader.read(frame), received, steady)


class MeterOf03:
    def __init__(self, config, meter, store, publisher, server, reporter, read_clocks):
        parts = Bookkeeper(meter, store, reporter, read_clocks), store, publisher, server
        outputs = Outputs(config, meter, *parts, reporter, reporter._clock)
        self._meter = Meter(meter, store, outputs, None, reporter)
        self.resume, self.close = outputs.inherit, outputs.close

    def read(self, frame, received, steady):
        self._meter.read(frame, Arrival(None, received, steady), steady)


METER = MeterOf02 if IS_0_2 else Meter if hasattr(Meter, "resume") else MeterOf03


class Gateway:
    """`connect` makes it read the retained messages."""

    def __init__(self, folder, settings, wall, steady):
        text = f'state_dir = "{folder}"\nmax_backlog = 1000\n[mqtt]\nhost = "127.0.0.1"\n{settings}'
        config = parse_config(text, folder / "unused.toml")
        [meter], self.steady, self.is_connected = config.meters, steady, False
        self.overview = Overview(["house"], self._clock)
        reporter = StrictReporter(self.overview, self._clock)
        self.store = store = Store(folder, 1000, reporter, self._clock)
        self._publisher = Publisher(config, store, *[None] * (not IS_0_2), reporter)
        self._meter = METER(
            config,
            meter,
            store,
            self._publisher,
            None,
            reporter,
            lambda: Clocks(None, wall(), self.steady),
        )

    def _clock(self):
        return self.steady

    def connect(self, retained):
        self._meter.resume({topic: text.encode() for topic, text in retained.items()})
        self.is_connected = True

    def read(self, frame, wall):
        self._meter.read(frame, datetime.fromtimestamp(wall, UTC), self.steady)

    def publish(self):
        self.store.remove(self.store.read("house", None, 1000))
        self.store.maintain()
        retained = self._publisher.retained
        return {topic: retained.payload(topic) for topic in retained.topics}

    def close(self):
        self._meter.close()
        self._publisher.close()
        self.store.close()

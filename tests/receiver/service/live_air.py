"""A modelled node in real time, on the same air as the service's own radio thread.

The model is not thread-safe, so the service's thread moves it on, each time that it polls.
"""

import random
import time
from contextlib import contextmanager
from types import SimpleNamespace

from p1relay.service.sources.lora import known_nodes
from p1relay.simulation.radio import modelled_radio
from p1relay.simulation.world import Channel, Cupboard
from p1sim.air import Air
from p1sim.clock import DeviceClock, Timeline
from p1sim.sx1276 import SX1276


class LiveAir:
    def __init__(self, config):
        self.faults = []  # exceptions for the next polls to raise
        self.is_paused = lambda: False  # The nodes start only once this is false.
        self.longest_pause_s = 0.0  # between two polls
        self._timeline = timeline = Timeline()
        air = Air(timeline)
        self._chip = SX1276("gateway", air, DeviceClock(timeline))
        world = SimpleNamespace(
            timeline=timeline,
            air=air,
            address="",
            channel=Channel(),
            settings=config.radio.settings,
            rng=random.Random(1),
        )
        self.cupboards = [Cupboard(world, node) for node in known_nodes(config.meters)]
        self._started_at = self._polled_at = None

    @contextmanager
    def open_radio(self, config):
        radio = modelled_radio(self._chip, config.settings)
        maintain = radio.maintain

        def catch_up_and_maintain(now):
            if not self.is_paused():
                self._catch_up()
            maintain(now)

        radio.maintain = catch_up_and_maintain
        yield radio

    def _catch_up(self):
        now = time.monotonic()
        self._started_at = self._started_at or now
        self.longest_pause_s = max(self.longest_pause_s, now - (self._polled_at or now))
        self._polled_at = now
        self._timeline.run_until(round((now - self._started_at) * 1e6))
        if self.faults:
            raise self.faults.pop(0)

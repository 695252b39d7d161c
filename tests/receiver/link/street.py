"""A gateway and its nodes on the modelled air, with handles for what a test does to them."""

from dataclasses import replace
from functools import cache
from itertools import islice

from p1link.settings import AUTO, RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1relay.link.events import NodeHeard
from p1relay.link.station import KnownNode
from p1relay.simulation.tally import Tally
from p1relay.simulation.world import Channel, Cupboard, World
from p1sim import meter
from p1sim.air import Transmission

KEY = bytes(range(16))
OUT_OF_REACH_DB = 300


@cache
def frames(interval_s, count):
    return list(islice(meter.frames("t210dr", key=KEY, interval=interval_s), count))


def spoil_one_snr(world, after_s):
    """Has a hidden transmitter overlap one packet, which the gateway hears at an SNR of -7 dB."""
    air, gateway, transmit = world.air, world.chip.name, world.air.transmit

    def overlap(sent):
        transmit(sent)
        if sent.sender != gateway and sent.start_us >= after_s * 1e6:
            air.transmit = transmit
            slowest = replace(sent.modulation, spreading_factor=12)
            levels_dbm = {gateway: air.level_dbm(sent, gateway) + 7}
            transmit(
                Transmission(
                    "hidden", b"", slowest, 14, sent.start_us, sent.end_us, levels_dbm=levels_dbm
                )
            )

    air.transmit = overlap


class Street:
    def __init__(self, node_count=1, spreading_factor=AUTO, khz=869_525, **channel):
        self.nodes = [KnownNode(n, bytes([n]) * 16, Keys(KEY)) for n in range(1, node_count + 1)]
        self.world = World(RadioSettings(khz, spreading_factor), self.nodes, Channel(**channel))
        self.cupboards, self.tallies, self.sent, self.events = [], [], [], []
        self.heard_s = {}  # by node: when last
        self.world.air.observers.append(self.sent.append)
        self.world.observers += [self.events.append, self._note]

    @property
    def now_s(self):
        return self.world.timeline.now_us / 1e6

    @property
    def spreading_factor(self):
        return self.world.station.spreading_factor

    @property
    def reports(self):
        return [event.report for event in self.events if isinstance(event, NodeHeard)]

    def replay(self, payload):
        """At the gateway's rate, from somebody near."""
        modulation, now_us = self.world.chip.modulation(), self.world.timeline.now_us
        end_us = now_us + modulation.time_on_air_us(len(payload))
        self.world.air.transmit(Transmission("recorder", payload, modulation, 14, now_us, end_us))

    def add(self, path_loss_db, seconds, interval_s=10, own_rate=None):
        """The next node, with a meter that talks for so long. Returns its tally.

        `own_rate` is its spreading factor setting, where that is not the gateway's.
        """
        settings = own_rate and RadioSettings(self.world.settings.frequency_khz, own_rate)
        cupboard = Cupboard(self.world, self.nodes[len(self.cupboards)], settings)
        cupboard.play(frames(interval_s, round(seconds / interval_s)), interval_s)
        self.cupboards.append(cupboard)
        self.tallies.append(Tally(self.world, cupboard, Keys(KEY)))
        self.set_path_loss(cupboard.number, path_loss_db)
        return self.tallies[-1]

    def set_path_loss(self, node, loss_db):
        """To the gateway, and to every other node."""
        own = self.cupboards[node - 1].chip.name
        for other in (self.world, *self.cupboards):
            self.world.air.set_path_loss(own, other.chip.name, loss_db)

    def run(self, seconds):
        self.world.advance(seconds)

    def seconds_until(self, is_reached, at_most_s):
        start_s = self.now_s
        while not is_reached() and self.now_s - start_s < at_most_s:
            self.run(5)
        return self.now_s - start_s if is_reached() else float("inf")

    def seconds_until_a_reading(self, node, at_most_s):
        tally = self.tallies[node - 1]
        before = tally.delivered
        return self.seconds_until(lambda: tally.delivered > before, at_most_s)

    def assert_lawful_and_exact(self):
        limit = self.world.settings.duty_cycle_ppm / 1e6
        for tally in self.tallies:
            assert (tally.foreign, tally.rejections) == (0, {})
            assert max(tally.node.peak_duty_cycle, tally.gateway.peak_duty_cycle) <= limit

    def _note(self, event):
        if isinstance(event, NodeHeard):
            self.heard_s[event.node] = self.now_s

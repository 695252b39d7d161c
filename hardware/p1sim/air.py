"""Models a shared, half-duplex radio channel, with path loss, fading, noise and interference.

The model ignores the packets' content. Each receiver is notified of a packet twice. The first
notice comes a few symbols into the preamble, when the receiver may lock onto the packet. The second
comes at the packet's end, when a receiver that has locked on gets the bytes.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from p1sim.clock import Timeline
from p1sim.impairments import Loss, SlowFade
from p1sim.modulation import NOISE_DBM, Modulation

# With an SNR this far above the demodulator's limit, bit errors are too rare to model.
_CERTAIN_MARGIN_DB = 8
# A receiver still detects a preamble at an SNR slightly below the limit for demodulating a packet.
_LOCKING_MARGIN_DB = -1.5


@dataclass(eq=False)
class Transmission:
    sender: str
    payload: bytes
    modulation: Modulation
    power_dbm: float
    start_us: int
    end_us: int
    # True if the packet was dropped at random or cut short by its sender. Nobody receives it.
    is_damaged: bool = False
    heard_by: tuple[str, ...] = ()
    levels_dbm: dict[str, float] = field(default_factory=dict, repr=False)  # RSSI by receiver name
    interferers: list["Transmission"] = field(default_factory=list, repr=False)


class Receiver(Protocol):
    name: str

    def detect(self, transmission: Transmission) -> None:
        """Called when enough of a packet's preamble has arrived for a receiver to lock on."""
        ...

    def hear(self, transmission: Transmission) -> bool:
        """Called at the end of a packet. Returns True if the packet was received intact."""
        ...


class Air:
    def __init__(
        self,
        timeline: Timeline,
        loss: float = 0,
        burst_s: float = 1,
        seed: int = 1,
        path_loss_db: float = 110,
    ) -> None:
        # Callbacks that are given each transmission when it ends.
        self.observers: list[Callable[[Transmission], object]] = []
        # The path loss between any two radios, unless `set_path_loss` gives that pair its own.
        self.path_loss_db = path_loss_db
        # The standard deviation of each packet's received power.
        self.fading_db = 0.0
        # The standard deviation of each path's lasting fades, which both directions share.
        self.slow_fading_db = 0.0
        # Noise power by receiver name. The default is NOISE_DBM.
        self.noise_dbm: dict[str, float] = {}
        self.under_way: list[Transmission] = []
        self._timeline = timeline
        self._loss, self._burst_s, self._seed = loss, burst_s, seed
        self._losses: dict[str, Loss] = {}
        self._path_losses_db: dict[tuple[str, str], float] = {}
        self._slow_fades: dict[tuple[str, str], SlowFade] = {}
        self._receivers: list[Receiver] = []
        self._rng = random.Random(f"{seed} air")

    def join(self, receiver: Receiver) -> None:
        self._receivers.append(receiver)

    def set_path_loss(self, one: str, other: str, loss_db: float) -> None:
        self._path_losses_db[one, other] = self._path_losses_db[other, one] = loss_db

    def transmit(self, transmission: Transmission) -> None:
        if transmission.sender not in self._losses:
            rng = random.Random(f"{self._seed} {transmission.sender}")
            self._losses[transmission.sender] = Loss(self._loss, self._burst_s, rng)
        transmission.is_damaged = self._losses[transmission.sender].drops_at(transmission.start_us)
        for other in self.under_way:
            at_once = other.start_us < transmission.end_us and transmission.start_us < other.end_us
            if at_once and other.modulation.overlaps(transmission.modulation):
                other.interferers.append(transmission)
                transmission.interferers.append(other)
        self.under_way.append(transmission)
        detected_us = transmission.start_us + transmission.modulation.detection_us
        self._timeline.at(detected_us, lambda: self._announce(transmission))
        self._timeline.at(transmission.end_us, lambda: self._finish(transmission))

    def level_dbm(self, transmission: Transmission, receiver: str) -> float:
        level_dbm = transmission.levels_dbm.get(receiver)
        if level_dbm is None:
            loss_db = self._path_losses_db.get((transmission.sender, receiver), self.path_loss_db)
            fade_db = self._rng.gauss(0, self.fading_db) if self.fading_db else 0
            if self.slow_fading_db:
                fade_db += self._slow_fade(transmission.sender, receiver).db_at(
                    self._timeline.now_us
                )
            level_dbm = transmission.power_dbm - loss_db + fade_db
            transmission.levels_dbm[receiver] = level_dbm
        return level_dbm

    def snr_db(self, transmission: Transmission, receiver: str) -> float:
        return self.level_dbm(transmission, receiver) - self.noise_dbm.get(receiver, NOISE_DBM)

    def sinr_db(self, transmission: Transmission, receiver: str) -> float:
        """Returns the ratio of the signal to noise and interference, which a chip reports as SNR.

        Each interferer counts for the share of the packet that it overlaps.
        """
        start_us, end_us = transmission.start_us, transmission.end_us
        milliwatts = 10 ** (self.noise_dbm.get(receiver, NOISE_DBM) / 10)
        for other in transmission.interferers:
            share = (min(end_us, other.end_us) - max(start_us, other.start_us)) / (
                end_us - start_us
            )
            milliwatts += share * 10 ** (self.level_dbm(other, receiver) / 10)
        return self.level_dbm(transmission, receiver) - 10 * math.log10(milliwatts)

    def channel_dbm(self, receiver: str, modulation: Modulation, time_us: int) -> float:
        """Returns the total power of the noise and of every signal in the receiver's channel."""
        milliwatts = 10 ** (self.noise_dbm.get(receiver, NOISE_DBM) / 10)
        for each in self.under_way:
            if each.start_us <= time_us < each.end_us and each.modulation.overlaps(modulation):
                milliwatts += 10 ** (self.level_dbm(each, receiver) / 10)
        return 10 * math.log10(milliwatts)

    def is_detectable(self, transmission: Transmission, receiver: str) -> bool:
        """Whether `receiver` can detect the packet's preamble despite noise and interference.

        A detected packet may still be lost, because its payload tolerates less interference.
        """
        modulation, level_dbm = transmission.modulation, self.level_dbm(transmission, receiver)
        if modulation.margin_db(self.snr_db(transmission, receiver)) <= _LOCKING_MARGIN_DB:
            return False
        return all(
            level_dbm - self.level_dbm(other, receiver)
            >= min(modulation.capture_db(other.modulation), 0)
            for other in transmission.interferers
            if other.start_us <= self._timeline.now_us < other.end_us
        )

    def survives(self, transmission: Transmission, receiver: str) -> bool:
        """Whether the packet survives the noise and the interference at this receiver."""
        modulation, level_dbm = transmission.modulation, self.level_dbm(transmission, receiver)
        for other in transmission.interferers:
            ahead_db = level_dbm - self.level_dbm(other, receiver)
            if ahead_db < modulation.capture_db(other.modulation):
                return False
        margin_db = modulation.margin_db(self.snr_db(transmission, receiver))
        if margin_db >= _CERTAIN_MARGIN_DB:
            return True
        duration_us = transmission.end_us - transmission.start_us
        return self._rng.random() < modulation.chance_of_no_error(margin_db, duration_us)

    def _slow_fade(self, one: str, other: str) -> SlowFade:
        path = min(one, other), max(one, other)
        if path not in self._slow_fades:
            rng = random.Random(f"{self._seed} {path}")
            self._slow_fades[path] = SlowFade(self.slow_fading_db, rng)
        return self._slow_fades[path]

    def _announce(self, transmission: Transmission) -> None:
        for receiver in self._receivers:
            receiver.detect(transmission)

    def _finish(self, transmission: Transmission) -> None:
        self.under_way.remove(transmission)
        if not transmission.is_damaged:
            transmission.heard_by = tuple(
                [receiver.name for receiver in self._receivers if receiver.hear(transmission)]
            )
        # Each packet refers to the packets that overlapped it. Break that chain, or it would keep
        # all earlier packets in memory.
        transmission.interferers.clear()
        for observer in self.observers:
            observer(transmission)

"""Models a shared, half-duplex radio channel, with path loss, fading, noise and interference.

The model ignores the packets' content. It notifies receivers of a packet twice: a few symbols into
the preamble, when they may lock onto it, and at its end, when those that locked on get its bytes.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from p1sim.clock import Timeline
from p1sim.modulation import NOISE_DBM, Modulation

_CERTAIN_MARGIN_DB = 8  # above this margin, bit errors are too rare to be worth modelling
_LOCKING_MARGIN_DB = -1.5  # a preamble is found a little below where a packet survives


@dataclass(eq=False)
class Transmission:
    sender: str
    payload: bytes
    modulation: Modulation
    power_dbm: float
    start_us: int
    end_us: int
    # True if no receiver gets the packet, because `Loss` dropped it or its sender stopped early.
    is_damaged: bool = False
    heard_by: tuple[str, ...] = ()
    levels_dbm: dict[str, float] = field(default_factory=dict, repr=False)  # by receiver
    interferers: list["Transmission"] = field(default_factory=list, repr=False)


class Receiver(Protocol):
    name: str

    def detect(self, transmission: Transmission) -> None:
        """Called once enough of the preamble has passed to lock onto it."""
        ...

    def hear(self, transmission: Transmission) -> bool:
        """Called at the packet's end. True if it was received intact."""
        ...


class Loss:
    """Loses `share` of packets: independently, or in runs of `burst` on average."""

    def __init__(self, share: float, burst: float, rng: random.Random) -> None:
        self._rng = rng
        self._after_loss = max(1 - 1 / burst, share)
        self._after_success = share * (1 - self._after_loss) / (1 - share) if share < 1 else 1
        self._was_lost = rng.random() < share

    def loses_next(self) -> bool:
        chance = self._after_loss if self._was_lost else self._after_success
        self._was_lost = self._rng.random() < chance
        return self._was_lost


class Air:
    def __init__(
        self,
        timeline: Timeline,
        loss: float = 0,
        burst: float = 1,
        seed: int = 1,
        path_loss_db: float = 110,
    ) -> None:
        self.observers: list[Callable[[Transmission], object]] = []  # called at each packet's end
        # This applies between any two radios, unless `set_path_loss` overrides it.
        self.path_loss_db = path_loss_db
        self.fading_db = 0.0  # the standard deviation of a packet's level at each receiver
        self.noise_dbm: dict[str, float] = {}  # by receiver, where it is above the usual
        self.under_way: list[Transmission] = []
        self._timeline = timeline
        self._loss, self._burst, self._seed = loss, burst, seed
        self._losses: dict[str, Loss] = {}
        self._path_losses_db: dict[tuple[str, str], float] = {}
        self._receivers: list[Receiver] = []
        self._rng = random.Random(f"{seed} air")

    def join(self, receiver: Receiver) -> None:
        self._receivers.append(receiver)

    def set_path_loss(self, one: str, other: str, loss_db: float) -> None:
        self._path_losses_db[one, other] = self._path_losses_db[other, one] = loss_db

    def transmit(self, transmission: Transmission) -> None:
        if transmission.sender not in self._losses:
            rng = random.Random(f"{self._seed} {transmission.sender}")
            self._losses[transmission.sender] = Loss(self._loss, self._burst, rng)
        transmission.is_damaged = self._losses[transmission.sender].loses_next()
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
            level_dbm = transmission.power_dbm - loss_db + fade_db
            transmission.levels_dbm[receiver] = level_dbm
        return level_dbm

    def snr_db(self, transmission: Transmission, receiver: str) -> float:
        return self.level_dbm(transmission, receiver) - self.noise_dbm.get(receiver, NOISE_DBM)

    def channel_dbm(self, receiver: str, modulation: Modulation, time_us: int) -> float:
        """Returns the total power of the noise and of every signal in the receiver's channel."""
        milliwatts = 10 ** (self.noise_dbm.get(receiver, NOISE_DBM) / 10)
        for each in self.under_way:
            if each.start_us <= time_us < each.end_us and each.modulation.overlaps(modulation):
                milliwatts += 10 ** (self.level_dbm(each, receiver) / 10)
        return 10 * math.log10(milliwatts)

    def is_detectable(self, transmission: Transmission, receiver: str) -> bool:
        """Whether its preamble stands out from the noise and the interference at this receiver.

        Of two preambles that arrive together, the stronger is found, even if both packets fail.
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

    def _announce(self, transmission: Transmission) -> None:
        for receiver in self._receivers:
            receiver.detect(transmission)

    def _finish(self, transmission: Transmission) -> None:
        self.under_way.remove(transmission)
        if not transmission.is_damaged:
            transmission.heard_by = tuple(
                [receiver.name for receiver in self._receivers if receiver.hear(transmission)]
            )
        # Without this, the chain of references would keep all earlier packets in memory.
        transmission.interferers.clear()
        for observer in self.observers:
            observer(transmission)

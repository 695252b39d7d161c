"""Writes one line of JSON for every packet that a simulated node or gateway transmits."""

import json
from collections.abc import Callable

from p1link import packets
from p1relay.simulation.trial import Trial
from p1sim.air import Transmission


class AirLog:
    def __init__(self, trial: Trial, write: Callable[[bytes], object]) -> None:
        self._write = write
        self._gateway = trial.world.chip.name
        self._numbers = {cupboard.chip.name: cupboard.number for cupboard in trial.cupboards}
        self._asker = ""  # the node that the gateway's next reply is addressed to
        trial.world.air.observers.append(self._add)

    def _add(self, sent: Transmission) -> None:
        if sent.sender == self._gateway:
            role, node, is_lost = "gateway", self._asker, self._asker not in sent.heard_by
        elif sent.sender in self._numbers:
            role, node, is_lost = "node", sent.sender, self._gateway not in sent.heard_by
            if not is_lost and packets.kind_of(sent.payload) != packets.CHUNK:
                self._asker = sent.sender
        else:
            return  # traffic from other networks is not logged
        entry = {
            "t": sent.start_us / 1e6,
            "from": role,
            "node": self._numbers[node],
            "sf": sent.modulation.spreading_factor,
            "hex": sent.payload.hex(),
            "lost": is_lost,
        }
        self._write(json.dumps(entry).encode() + b"\n")

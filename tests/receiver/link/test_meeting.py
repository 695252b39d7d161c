"""Whatever happens during a change of rate, the ends meet again within the documented bound."""

import random

import pytest

from p1link import packets
from tests.receiver.link.street import Street

BOUND_S = 600  # docs/integrate/radio.md
FAULTS = ("drop", "drop many", "restart node", "restart gateway", "restart gateway afresh")
# Path losses in dB before and after: a door that closes a little or a lot, and one that opens.
CHANGES = [(110, 137), (110, 142), (110, 149), (142, 110), (149, 110), (149, 142)]
STEPS = 8  # packets from the first MOVE on: it, the repeat, its reply, and on into the next frames


class Saboteur:
    """Strikes at chosen packets. Counting starts with the first MOVE, or the first WELCOME."""

    def __init__(self, street, faults_by_step):
        self.last_fault_s = None
        self._street, self._faults = street, dict(faults_by_step)
        self._step, self._to_drop = None, 0
        self._transmit, street.world.air.transmit = street.world.air.transmit, self._on_air

    @property
    def is_done(self):
        return not self._faults and not self._to_drop

    def _on_air(self, transmission):
        self._transmit(transmission)
        if self._step is not None:
            self._step += 1
        elif packets.kind_of(transmission.payload) in (packets.MOVE, packets.WELCOME):
            self._step = 0
        fault = self._faults.pop(self._step, None)
        self._to_drop += {"drop": 1, "drop many": 12}.get(fault, 0)
        if fault or self._to_drop:
            self.last_fault_s = transmission.end_us / 1e6
        if self._to_drop:
            self._to_drop, transmission.is_damaged = self._to_drop - 1, True
        if fault and "restart" in fault:
            self._street.world.timeline.at(transmission.end_us + 1, lambda: self._restart(fault))

    def _restart(self, fault):
        if fault == "restart node":
            self._street.cupboards[0].restart()
        else:
            self._street.world.restart_gateway(forget="afresh" in fault)


def seconds_to_meet(change, faults_by_step, seed):
    """From the last fault until the node hears a DONE, and so both are at one rate."""
    street = Street(seed=seed)
    street.add(change[0], seconds=3600)
    assert street.seconds_until_a_reading(1, 900) <= 900
    street.set_path_loss(1, change[1])
    saboteur = Saboteur(street, faults_by_step)
    assert street.seconds_until(lambda: saboteur.is_done, 1800) <= 1800

    def met_at_s():
        for sent in street.sent:
            is_done = packets.kind_of(sent.payload) in (packets.DONE, packets.MISSING, packets.ASK)
            if is_done and sent.heard_by and sent.start_us / 1e6 > saboteur.last_fault_s:
                return sent.end_us / 1e6
        return None

    street.sent.clear()
    street.seconds_until(met_at_s, 2 * BOUND_S)
    met_s = (met_at_s() or float("inf")) - saboteur.last_fault_s
    assert street.seconds_until_a_reading(1, 900) <= 900
    street.assert_lawful_and_exact()
    return met_s


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_at_each_step(fault):
    for step in range(STEPS):
        change = CHANGES[(step + FAULTS.index(fault)) % len(CHANGES)]
        assert seconds_to_meet(change, {step: fault}, seed=step) <= BOUND_S, (change, step)


@pytest.mark.mostly_long(quick=7)
@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_faults(seed):
    rng = random.Random(seed)
    faults = {step: rng.choice(FAULTS) for step in rng.sample(range(2 * STEPS), 5)}
    assert seconds_to_meet(CHANGES[seed % len(CHANGES)], faults, seed) <= BOUND_S

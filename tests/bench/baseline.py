"""The peer: an ESP32 relay that sends each frame in 128-byte chunks, with no acknowledgement.

It has no pacing of its own, and at a meter's full rate would break the law. Here it borrows ours,
and sends the newest frame whenever it may.
"""

from p1link.pacer import Pacer
from p1relay.simulation.world import GATEWAY
from p1sim.air import Transmission

CHUNK_BYTES, HEADER_BYTES = 128, 2
_GAP_MS = 50
_FIRST_PACKET_MS = 20  # the gateway is listening by then


class Baseline:
    def __init__(self, world, name, frames, interval_s, delay_s):
        self.sent, self.delivered, self.airtime_us = len(frames), 0, 0
        self.is_finished = False
        self._world, self._name = world, name
        self._steps = self._run(frames, 1000 * interval_s, 1000 * delay_s + _FIRST_PACKET_MS)
        self._step()

    def _step(self):
        due_ms = next(self._steps, None)
        self.is_finished = due_ms is None
        if due_ms is not None:
            self._world.timeline.at(round(1000 * due_ms), self._step)

    def _run(self, frames, interval_ms, start_ms):
        """Yields the times at which it goes on."""
        world, index = self._world, 0
        pacer, now = Pacer(world.settings, 0), 0
        while index < len(frames):
            now = max(now, round(start_ms + index * interval_ms))
            chunks = []
            for start in range(0, len(frames[index]), CHUNK_BYTES):
                payload = bytes(HEADER_BYTES) + frames[index][start : start + CHUNK_BYTES]
                airtime_us = world.settings.airtime_us(len(payload))
                now += pacer.wait_ms(airtime_us, now)
                yield now
                pacer.spend(airtime_us, now)
                chunks.append(self._transmit(payload, 1000 * now))
                now += world.settings.airtime_ms(len(payload)) + _GAP_MS
            yield now
            self.delivered += all(GATEWAY in chunk.heard_by for chunk in chunks)
            index = max(index + 1, int((now - start_ms) // interval_ms))

    def _transmit(self, payload, start_us):
        modulation = self._world.chip.modulation()
        duration_us = modulation.time_on_air_us(len(payload))
        self.airtime_us += duration_us
        chunk = Transmission(self._name, payload, modulation, 14, start_us, start_us + duration_us)
        self._world.air.transmit(chunk)
        return chunk

"""Ring buffers of one value's recent samples, for plotting. Times are monotonic seconds."""

from array import array
from typing import NamedTuple

from p1relay.metering.cadence import LONGEST_READING_GAP_S, NODE_GAP_S, Cadence


class Span(NamedTuple):
    length_s: int
    step_s: int


SPANS = {"minutes": Span(600, 2), "hours": Span(3 * 3600, 30), "day": Span(86_400, 180)}


class PlotPoint(NamedTuple):
    age_s: float
    mean: float
    low: float
    high: float


PlotLine = list[PlotPoint]  # one unbroken stretch of a plot, oldest point first


class RecentSamples:
    """The recent samples of one value, such as power, kept for each plotted time range in `SPANS`.

    A meter may report every second, or only every few minutes through a slow radio link. A pause is
    therefore drawn as a gap only if the sample that ends it was overdue.
    """

    def __init__(self) -> None:
        self._rings = {name: _Ring(span) for name, span in SPANS.items()}
        self.cadence = Cadence(NODE_GAP_S, LONGEST_READING_GAP_S)

    def add(self, value: float, now: float) -> None:
        follows_gap = now > self.cadence.overdue_at
        self.cadence.note(now)
        for ring in self._rings.values():
            ring.add(value, follows_gap, now)

    def runs(self, span: str, now: float) -> list[PlotLine]:
        return self._rings[span].runs(now)


class _Ring:
    """A ring buffer with one slot for each time step of a plot.

    Parallel arrays take a tenth of the memory that one object per slot would.
    """

    def __init__(self, span: Span) -> None:
        self._step_s = span.step_s
        self._size = span.length_s // span.step_s
        # The time step (`time // step_s`) whose samples each slot currently holds.
        self._steps = array("q", [0]) * self._size
        self._counts = array("I", [0]) * self._size
        self._follows_gap = bytearray(self._size)
        self._sums, self._lows, self._highs = (array("d", [0]) * self._size for _ in range(3))

    def add(self, value: float, follows_gap: bool, now: float) -> None:
        step = int(now // self._step_s)
        slot = step % self._size
        if not self._holds(step):
            self._steps[slot], self._follows_gap[slot] = step, follows_gap
            self._counts[slot], self._sums[slot] = 0, 0
            self._lows[slot] = self._highs[slot] = value
        self._counts[slot] += 1
        self._sums[slot] += value
        self._lows[slot] = min(self._lows[slot], value)
        self._highs[slot] = max(self._highs[slot], value)

    def runs(self, now: float) -> list[PlotLine]:
        newest = int(now // self._step_s)
        runs: list[PlotLine] = []
        for step in filter(self._holds, range(newest - self._size + 1, newest + 1)):
            slot = step % self._size
            # Start a new line after a gap in the samples, but only if the gap left a whole time
            # step empty. A shorter gap is too narrow to plot.
            if not runs or (self._follows_gap[slot] and not self._holds(step - 1)):
                runs.append([])
            age_s = max(now - (step + 0.5) * self._step_s, 0)
            mean = self._sums[slot] / self._counts[slot]
            runs[-1].append(PlotPoint(age_s, mean, self._lows[slot], self._highs[slot]))
        return runs

    def _holds(self, step: int) -> bool:
        slot = step % self._size
        return self._counts[slot] > 0 and self._steps[slot] == step

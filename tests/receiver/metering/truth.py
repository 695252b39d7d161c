"""What a modelled house has truly used, and the check of its history against that."""

from bisect import bisect_right
from itertools import pairwise

from p1relay.history import usage

HOUR = 3600
ENERGY = "energy_import_kwh"


class Truth:
    def __init__(self, start):
        self._times, self._kwh = [start], [0.0]
        # In these spans a clock was wrong in a way that no gateway could find out.
        self._misdated = []
        self.complete_bars = self.complete_peaks = self.lower_bounds = 0

    def use(self, seconds, kw):
        self._times.append(self._times[-1] + seconds)
        self._kwh.append(self._kwh[-1] + kw * seconds / HOUR)

    def excuse(self, start, end):
        self._misdated.append((start, end))

    @property
    def excused_s(self):
        return sum(end - start for start, end in self._misdated)

    def used(self, start, end):
        return self._at(end) - self._at(start)

    def wrong_bars(self, archive, name, edges, present, per_kwh=1, step=lambda start, end: 0):
        """A complete bar must be near the truth, and any other must not exceed it."""
        bars, _ = usage.amounts(archive, name, edges, present)
        for bar, (start, end) in zip(bars, pairwise(edges), strict=True):
            if bar and end <= present and not self._is_excused(start, end):
                true = per_kwh * self.used(start, end)
                self.complete_bars += bar.is_complete
                self.lower_bounds += not bar.is_complete
                if not _is_right(bar.value, bar.is_complete, true, step(start, end)):
                    yield f"a bar of {bar} {name} for {true:,.3f}, from {start} to {end}"

    def wrong_peaks(self, archive, edges, present, step_kwh):
        peaks, _ = usage.peaks(archive, edges, present)
        for peak, (start, end) in zip(peaks, pairwise(edges), strict=True):
            if peak and end <= present and not self._is_excused(start, end):
                length_s = peak.length_s
                true = max(self.used(each, each + length_s) for each in range(start, end, length_s))
                self.complete_peaks += peak.is_complete
                kwh = peak.power_kw * length_s / HOUR
                if not _is_right(kwh, peak.is_complete, true, step_kwh):
                    yield f"a peak of {peak} for {true * HOUR / length_s:,.2f} kW"

    def _is_excused(self, start, end):
        return any(first < end and start < last for first, last in self._misdated)

    def _at(self, time):
        after = bisect_right(self._times, time)
        if not 0 < after < len(self._times):
            return self._kwh[-1] if after else 0
        (start, end), (low, high) = (
            each[after - 1 : after + 1] for each in (self._times, self._kwh)
        )
        return low + (high - low) * (time - start) / (end - start)


def _is_right(shown, is_complete, true, step):
    """The truth is finer than the register, whose last digit therefore adds to every tolerance."""
    if is_complete:
        return abs(shown - true) <= max(0.02 * true, 0.05) + step
    return shown <= true + step

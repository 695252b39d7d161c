"""Runs a netlist through ngspice and returns its waveforms."""

import subprocess
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

_TIMEOUT_S = 120


class SimulationError(Exception):
    pass


@dataclass(frozen=True)
class Trace:
    """A simulated waveform, interpolated linearly between the simulator's points."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @property
    def final(self) -> float:
        return self.values[-1]

    def at(self, time: float) -> float:
        after = max(1, bisect_left(self.times, time))
        start, end = self.times[after - 1 : after + 1]
        first, last = self.values[after - 1 : after + 1]
        return first + (last - first) * (time - start) / (end - start)

    def crossings(self, level: float) -> list[float]:
        return [
            start + (end - start) * (level - first) / (last - first)
            for (start, end), (first, last) in self._steps()
            if (first < level) != (last < level)
        ]

    def area_above(self, level: float) -> float:
        return sum(
            (end - start) * max(0, (first + last) / 2 - level)
            for (start, end), (first, last) in self._steps()
        )

    def _steps(self) -> Iterator[tuple[tuple[float, float], tuple[float, float]]]:
        return zip(pairwise(self.times), pairwise(self.values), strict=True)


@dataclass(frozen=True)
class Ngspice:
    program: str

    def transient(
        self, netlist: Iterable[str], duration_s: float, step_s: float, *probes: str
    ) -> list[Trace]:
        """Runs a transient analysis, and returns a trace for each probe, such as `v(rx)`."""
        deck = [
            "p1relay",
            *netlist,
            # `tnom` tells ngspice that the device parameters hold at 25 °C, as in the datasheets.
            ".options tnom=25 method=gear",
            ".control",
            # ngspice's threads busy-wait, which is very slow on a loaded machine.
            "set num_threads=1",
            "set wr_singlescale",
            "set numdgt=12",
            f"tran {step_s} {duration_s}",
            f"wrdata traces {' '.join(probes)}",
            "quit",
            ".endc",
            ".end",
        ]
        with TemporaryDirectory() as folder:
            Path(folder, "deck").write_text("\n".join(deck), encoding="utf-8")
            run = subprocess.run(
                [self.program, "--batch", "--no-spiceinit", "deck"],
                cwd=folder,
                capture_output=True,
                text=True,
                timeout=_TIMEOUT_S,
                check=False,
            )
            output = Path(folder, "traces")
            lines = output.read_text(encoding="ascii").splitlines() if output.exists() else []
        rows = [tuple(map(float, line.split())) for line in lines]
        # ngspice exits with status 0 even if it aborts, so check that it reached the end time.
        if not rows or rows[-1][0] < duration_s - step_s:
            raise SimulationError(f"ngspice did not finish: {run.stderr.strip()}")
        times, *columns = zip(*rows, strict=True)
        return [Trace(times, column) for column in columns]

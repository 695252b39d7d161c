"""The parser's speed beside dsmr-parser's, and how time and memory grow with the input.

Times are CPU times. The parsers take turns in small batches, so a busy machine slows them alike.
"""

import tempfile
import time
import tracemalloc
from collections import deque
from functools import partial
from itertools import islice
from pathlib import Path

from dsmr_parser.parsers import TelegramParser
from dsmr_parser.telegram_specifications import V5

from p1relay import Keys, MeterReader, Reading, decode
from p1sim.meter import frames

TELEGRAMS = 5000
BATCH = 100
KEY = bytes(range(16))
SMALL_BYTES = 200_000
REFUSED_BYTES = 10_000_000


def cpu_seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def best_of(jobs, rounds):
    return [
        min(times) for times in zip(*[map(cpu_seconds, jobs) for _ in range(rounds)], strict=True)
    ]


def decode_to_json(capture, keys=None):
    deque((item.to_json() for item in decode(capture, keys) if isinstance(item, Reading)), 0)


def compare_speed():
    telegrams, sealed = frames("dsmr5", interval=1), frames("smarty", key=KEY)
    reader, peer = MeterReader(), TelegramParser(V5)
    jobs = {
        "dsmr-parser: `parse` and `to_json`, `dsmr5`": lambda: [
            peer.parse(telegram.decode()).to_json() for telegram in batch
        ],
        "p1relay: `read` and `to_json`, `dsmr5`": lambda: [
            reader.read(telegram).to_json() for telegram in batch
        ],
        "p1relay: the same from a capture, framing included": lambda: decode_to_json(capture),
        "p1relay: encrypted `smarty` from a capture": lambda: decode_to_json(encrypted, Keys(KEY)),
    }
    times = [0.0] * len(jobs)
    for _ in range(TELEGRAMS // BATCH):
        batch = list(islice(telegrams, BATCH))
        capture, encrypted = b"".join(batch), b"".join(islice(sealed, BATCH))
        times = [
            so_far + cpu_seconds(job) for so_far, job in zip(times, jobs.values(), strict=True)
        ]
    print(f"| {TELEGRAMS:,} different telegrams, bytes to JSON | µs each | times as fast |")
    print("| --- | ---: | ---: |")
    for name, seconds in zip(jobs, times, strict=True):
        ratio = f"{times[0] / seconds:.1f}" if "smarty" not in name else ""
        print(f"| {name} | {seconds / TELEGRAMS * 1e6:.0f} | {ratio} |")


def logged(text):
    return b"".join(b"[12:00:01][D][p1:114]: " + line for line in text.splitlines(keepends=True))


def inputs(size):
    telegrams = b"".join(islice(frames("dsmr5", interval=1), size // 800))[:size]
    return {
        "`dsmr5` telegrams": telegrams,
        "the same as hex": telegrams[: size // 3].hex(" ").encode(),
        "the same in a log": logged(telegrams[: size // 2]),
        "that log, with every CRC wrong": logged(telegrams[: size // 2].replace(b"(50)", b"(51)")),
        "start bytes, `/`": b"/" * size,
        "start bytes, `DB 08`": b"\xdb\x08" * (size // 2),
        "headers only": b"/ABC5\r\n\r\n" * (size // 9),
        "a telegram that never ends": b"/ABC5\r\n\r\n" + b"1-0:1.8.0(1*kWh)\r\n" * (size // 18),
    }


def peak_kilobytes(path):
    tracemalloc.start()
    decode_to_json(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1000


def compare_sizes(folder):
    small, large = folder / "small", folder / "large"
    megabytes = SMALL_BYTES / 1e6
    print(
        f"| input | ms for {megabytes:g} MB | ms for {10 * megabytes:g} MB | ratio "
        f"| peak kB for {megabytes:g} MB | peak kB for {10 * megabytes:g} MB |"
    )
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    larger = inputs(10 * SMALL_BYTES)
    for name, data in inputs(SMALL_BYTES).items():
        small.write_bytes(data)
        large.write_bytes(larger[name])
        short, long = best_of([lambda: decode_to_json(small), lambda: decode_to_json(large)], 3)
        print(
            f"| {name} | {short * 1e3:.0f} | {long * 1e3:.0f} | {long / short:.1f} "
            f"| {peak_kilobytes(small):.0f} | {peak_kilobytes(large):.0f} |"
        )


def compare_refusing():
    large = inputs(REFUSED_BYTES)
    names = ["`dsmr5` telegrams", "a telegram that never ends"]
    times = best_of([partial(decode_to_json, large[name]) for name in names], 3)
    print(f"| {REFUSED_BYTES / 1e6:g} MB of | ms | of the time for reading |")
    print("| --- | ---: | ---: |")
    for name, seconds in zip(names, times, strict=True):
        print(f"| {name} | {seconds * 1e3:.0f} | {seconds / times[0]:.0%} |")


def main():
    compare_speed()
    print()
    compare_refusing()
    print()
    with tempfile.TemporaryDirectory() as folder:
        compare_sizes(Path(folder))


if __name__ == "__main__":
    main()

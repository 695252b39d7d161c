"""What surrounds the guest: the manual, the repository that it clones, a meter and a board."""

import re
import shutil
import struct
import subprocess
import time
from datetime import UTC, datetime

from p1sim import meter
from tests.board.bench import make_drive
from tests.support.environment import ROOT, program

RELEASE_0_3 = "9d19fec"
KEY = bytes(range(16))
_INTERVAL_S = 10
_SECTOR = 512


def commands(page, heading, commit=None):
    """The commands in the first block under a heading of today's manual, or of a commit's."""
    name = f"docs/use/{page}.md"
    text = _git(ROOT, "show", f"{commit}:{name}").decode() if commit else (ROOT / name).read_text()
    [_, section] = re.split(rf"(?m)^#+ {re.escape(heading)}$", text)
    block = re.search(r"(?s)```sh\n(.*?)```", section)[1]
    return [line.strip() for line in block.splitlines() if line.strip()]


def quoted_command(page, start):
    """A command that stands within a sentence of the manual."""
    return re.search(rf"`({re.escape(start)}[^`]*)`", (ROOT / f"docs/use/{page}.md").read_text())[1]


class Upstream:
    """The project's repository, as a file for the guest to clone and pull.

    Its history holds only what is published here, since emulation makes a whole clone slow.
    """

    def __init__(self, folder, bundle):
        self._folder = folder
        self._bundle = bundle
        _git(folder, "init", "--quiet", "--initial-branch=main")

    def publish_release(self, commit):
        self._empty()
        archive = _git(ROOT, "archive", commit)
        subprocess.run(["tar", "-x", "-C", self._folder], input=archive, check=True)
        self._commit()

    def publish_working_tree(self, appended=None):
        """`appended` maps a file's name to text that is added at its end."""
        self._empty()
        names = _git(ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
        for name in names.decode().split("\0"):
            if (ROOT / name).is_file():
                (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, self._folder / name)
        for name, text in (appended or {}).items():
            with (self._folder / name).open("a") as file:
                file.write(text)
        self._commit()

    def _empty(self):
        _git(self._folder, "rm", "--quiet", "-r", "--ignore-unmatch", ".")

    def _commit(self):
        author = ["-c", "user.name=p1relay", "-c", "user.email=p1relay@localhost"]
        _git(self._folder, "add", "--all")
        _git(self._folder, *author, "commit", "--quiet", "--allow-empty", "--message", "Publish")
        _git(self._folder, "bundle", "create", "--quiet", self._bundle, "HEAD", "main")


class Smarty:
    """A meter whose clock keeps up with the real one, however slow the guest is."""

    def __init__(self):
        self._start = int(time.time())
        start = datetime.fromtimestamp(self._start, UTC)
        frames = meter.frames("smarty", start=start, interval=_INTERVAL_S, key=KEY, first_counter=0)
        self._frames = enumerate(frames)
        _, self.first_frame = next(self._frames)

    def next_frame(self):
        """Waits until the next frame is due, and returns its frame counter and its bytes."""
        now = time.time()
        counter, frame = next(each for each in self._frames if self._time_of(each[0]) >= now)
        time.sleep(self._time_of(counter) - now)
        return counter, frame

    def _time_of(self, counter):
        return self._start + counter * _INTERVAL_S


def feather_drive(folder):
    """The image of a Feather's drive, as CircuitPython shows it: one partition, from sector 1."""
    image, volume = folder / "circuitpy.img", folder / "volume.img"
    format_ = [program("mformat"), "-C", "-f", "1440", "-v", "CIRCUITPY", "-i", volume, "::"]
    subprocess.run(format_, check=True)
    boot_out = make_drive(folder / "circuitpy") / "boot_out.txt"
    subprocess.run([program("mcopy"), "-i", volume, boot_out, "::"], check=True)
    fat12, first_sector, sectors = 1, 1, volume.stat().st_size // _SECTOR
    partition_table = struct.pack("<446x4xB3xII48xH", fat12, first_sector, sectors, 0xAA55)
    image.write_bytes(partition_table + volume.read_bytes())
    return image


def file_on(image, name):
    volume = f"{image}@@{_SECTOR}"
    return subprocess.check_output([program("mtype"), "-i", volume, f"::{name}"], text=True)


def _git(folder, *arguments):
    return subprocess.check_output(["git", "-C", folder, *arguments])

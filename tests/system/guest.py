"""A Debian machine in QEMU. It has no network, and sees only one folder of the host's."""

import json
import shutil
import socket
import subprocess
import time
from pathlib import Path

from tests.support.environment import program

# Software emulation on a busy host is this slow.
PATIENCE_S = 1800
_KERNEL_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 quiet",
    "systemd.default_device_timeout_sec=900 systemd.default_timeout_start_sec=900",
    # On a busy host, the kernel's test of its timer can fail, and end the boot.
    "no_timer_check",
    # With fixed addresses, software emulation translates each program once, and not at each start.
    "mitigations=off nokaslr norandmaps",
)


def _accelerators():
    """Without the processor's support, /dev/kvm may open and yet never boot a kernel."""
    has_support = {"vmx", "svm"} & set(Path("/proc/cpuinfo").read_text().split())
    return ["-accel", "kvm", "-accel", "tcg"] if has_support else ["-accel", "tcg"]


class Guest:
    def __init__(self, image, folder):
        """The guest has `folder / "host"` as /host."""
        self._image = image
        self._folder = folder
        self._process = None
        self.shared = folder / "host"
        self.shared.mkdir()
        shutil.copy(Path(__file__).with_name("agent.py"), self.shared)

    def wipe(self, drive=None):
        """Boots from a fresh disk."""
        self.cut_power()
        backing = ["-b", self._image / "disk", "-F", "raw"]
        create = [program("qemu-img"), "create", "-q", "-f", "qcow2", *backing, "disk"]
        subprocess.run(create, cwd=self._folder, check=True)
        self.boot(drive)

    def boot(self, drive=None):
        """Starts the machine with a P1 cable, and perhaps with a disk image as a USB drive."""
        agent, agent_end = socket.socketpair()
        self._cable, cable_end = socket.socketpair()
        options = [
            *_accelerators(),
            *("-m", "1024", "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"),
            *("-kernel", self._image / "kernel", "-initrd", self._image / "initrd"),
            *("-append", " ".join(_KERNEL_OPTIONS), "-serial", "file:console.log"),
            *("-drive", "file=disk,if=virtio,cache=unsafe", "-device", "virtio-rng-pci"),
            *("-virtfs", "local,path=host,mount_tag=host,security_model=mapped-file"),
            *("-device", "virtio-serial", "-chardev", f"socket,id=agent,fd={agent_end.fileno()}"),
            *("-device", "virtserialport,chardev=agent,name=agent"),
            *("-device", "qemu-xhci", "-chardev", f"socket,id=cable,fd={cable_end.fileno()}"),
            *("-device", "usb-serial,chardev=cable"),
        ]
        if drive:
            options += ["-drive", f"file={drive},format=raw,if=none,id=board"]
            options += ["-device", "usb-storage,drive=board"]
        with agent_end, cable_end:
            self._process = subprocess.Popen(
                [program("qemu-system-x86_64"), *options],
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                pass_fds=[agent_end.fileno(), cable_end.fileno()],
            )
        with agent:
            agent.settimeout(PATIENCE_S)
            self._agent = agent.makefile("rw")
        assert self._receive() == {"booted": True}
        self.run("sudo systemctl is-system-running --wait", status=None)

    def cut_power(self):
        """Whatever the guest has not written to its disk is lost."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None
            self._agent.close()
            self._cable.close()

    def run(self, command, answers=(), status=0):
        """Types a command as the machine's owner, and returns what the terminal showed."""
        print(f"\n{time.strftime('%T')} $ {command}")
        self._send(command, answers)
        output = ""
        while "output" in (reply := self._receive()):
            print(reply["output"].replace("\r", ""), end="", flush=True)
            output += reply["output"].replace("\r", "")
        assert status in (None, reply["status"]), f"{command} exited with {reply['status']}"
        assert reply["unasked"] == []
        return output.strip()

    def send_frame(self, frame):
        """Sends a meter's frame down the P1 cable."""
        self._cable.sendall(frame)

    def _send(self, command, answers):
        self._agent.write(json.dumps({"command": command, "answers": answers}) + "\n")
        self._agent.flush()

    def _receive(self):
        line = self._agent.readline()
        assert line, f"the guest has stopped; see {self._folder}/console.log"
        return json.loads(line)

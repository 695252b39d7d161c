"""Builds the guest's disk: a bare Debian, with a folder of packages in place of a mirror.

This needs root and the network, and takes some minutes. The result is cached outside the checkout.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.support.environment import ROOT

SUITE = os.environ.get("P1RELAY_DEBIAN", "bookworm")
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "p1relay-system"
OWNER = "owner"

_PYTHON_OF_SUITE = {"bookworm": "3.11", "trixie": "3.13"}
# The agent needs Python, and git takes minutes to install under emulation. Everything else that the
# manual or the installer asks for is only offered.
_INSTALLED = "systemd-sysv,udev,dbus,sudo,tzdata,python3,git,apt-utils,linux-image-amd64"
_OFFERED = "make,python3-venv,mosquitto,mosquitto-clients"
_FILES = {
    "etc/hostname": "gateway\n",
    "etc/hosts": "127.0.0.1 localhost gateway\n::1 localhost\n",
    "etc/fstab": "/dev/vda / ext4 defaults 0 0\nhost /host 9p trans=virtio,msize=512000 0 0\n",
    "etc/apt/sources.list": "deb [trusted=yes] file:/srv/packages ./\n",
    # Compiling every dependency in advance would make each installation much slower.
    "etc/pip.conf": "[global]\nno-index = true\nfind-links = /host/wheels\ncompile = false\n",
    "etc/sudoers.d/owner": f"{OWNER} ALL=(ALL) NOPASSWD: ALL\n",
    "etc/systemd/system/agent.service": (
        "[Unit]\nRequiresMountsFor=/host\n"
        "[Service]\nExecStart=/usr/bin/python3 /host/agent.py\nRestart=always\n"
        "[Install]\nWantedBy=multi-user.target\n"
    ),
}
_SET_UP = f"""
useradd --create-home --shell /bin/bash {OWNER}
ln -sf /usr/share/zoneinfo/Europe/Luxembourg /etc/localtime
echo Europe/Luxembourg >/etc/timezone
mkdir /host
systemctl enable agent
apt-get clean
cd /srv/packages && apt-ftparchive packages . >Packages
"""


def image():
    """The folder that holds `disk`, `kernel` and `initrd`."""
    recipe = repr((_INSTALLED, _OFFERED, _FILES, _SET_UP))
    return _cached(f"{SUITE}-image", recipe, _build_image)


def wheels():
    """A folder with everything that pip needs to install the gateway in the guest."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [
        *project["build-system"]["requires"],
        *project["project"]["dependencies"],
        *project["project"]["optional-dependencies"]["pi"],
    ]
    constraints = ROOT / "constraints.txt"

    def download(folder):
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:"]
        target = ["--python-version", _PYTHON_OF_SUITE[SUITE], "--dest", folder]
        _run(*pip, *target, "--constraint", constraints, *wanted)

    return _cached(f"{SUITE}-wheels", repr((wanted, constraints.read_text())), download)


def _cached(name, recipe, build):
    folder = CACHE / f"{name}-{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            result = Path(scratch, "result")
            result.mkdir()
            build(result)
            result.rename(folder)
    return folder


def _build_image(folder):
    root, packages = folder / "root", CACHE / f"{SUITE}-packages"
    packages.mkdir(exist_ok=True)
    debootstrap = ["debootstrap", "--arch=amd64", "--variant=minbase", f"--cache-dir={packages}"]
    _run(*debootstrap, f"--include={_INSTALLED},{_OFFERED}", "--download-only", SUITE, root)
    shutil.rmtree(root)
    # An initrd with only the disk's drivers is much quicker to build and to boot.
    _write(root / "etc/initramfs-tools/conf.d/small", "MODULES=list\n")
    _write(root / "usr/share/initramfs-tools/modules.d/disk", "virtio_pci\nvirtio_blk\next4\n")
    _run(*debootstrap, f"--include={_INSTALLED}", SUITE, root)
    shutil.copytree(packages, root / "srv/packages")
    for name, text in _FILES.items():
        _write(root / name, text)
    _run("chroot", root, "sh", "-ec", _SET_UP)
    shutil.copy(root / "vmlinuz", folder / "kernel")
    shutil.copy(root / "initrd.img", folder / "initrd")
    _run("mke2fs", "-q", "-t", "ext4", "-d", root, folder / "disk", "4G")
    shutil.rmtree(root)


def _write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def _run(*command):
    subprocess.run(command, check=True)


if __name__ == "__main__":
    print(image(), wheels(), sep="\n")

"""Where things are. The systemd unit and the manual name the same paths."""

from pathlib import Path

CLONE = Path(__file__).resolve().parents[2]
USER = "p1relay"

PROGRAM = Path("/opt/p1relay")
COMMAND = Path("/usr/local/bin/p1relay")
UNIT = Path("/etc/systemd/system/p1relay.service")
CONFIG = Path("/etc/p1relay/config.toml")
STATE_DIR = Path("/var/lib/p1relay")
STORE_COPIES = Path("/var/backups/p1relay")
NIGHTLY_BACKUP = Path("/etc/cron.d/p1relay")
BOOT_CONFIG = Path("/boot/firmware/config.txt")

"""Why a server cannot bind its port. It says so and tries again, and stops nothing else."""

import errno

from p1relay.config.table import why
from p1relay.service.host.descriptors import OUT_OF_FILES, is_out_of_files

RETRY_S = 2  # After a boot, the address to bind may simply not be up yet.


def cannot_listen(host: str, port: int, error: OSError, keys: str) -> str:
    """Words a failure to bind a port. `keys` names the settings that the user should check."""
    if is_out_of_files(error):
        return f"cannot listen on {host} port {port}: {OUT_OF_FILES}"
    reason = {
        errno.EADDRINUSE: "another program has that port",
        errno.EADDRNOTAVAIL: "that is not an address of this machine",
        errno.EACCES: "ports below 1024 need privileges",
    }.get(error.errno or 0, why(error))
    return f"cannot listen on {host} port {port}: {reason}; check {keys}"

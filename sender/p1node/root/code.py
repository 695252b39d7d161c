"""p1relay: starts the program, and restarts it after any exception.

To end it, type `stop` on the console. Ctrl-C only restarts it, because noise on the console can
look like Ctrl-C.
"""

# Add no jump or method call before the top-level `try`: those are where CircuitPython raises
# KeyboardInterrupt. These imports are safe from it, because the modules are built in.
import gc
import sys
import time
import traceback

import microcontroller
import supervisor

# The installer lists the modules here, dependencies first and the main program last.
MODULES = ""
FAILURES = (Exception, KeyboardInterrupt)


def start() -> None:
    sys.path.insert(0, "lib")  # Our copy of the driver must win over one in the drive's root.
    try:
        # Collect the compiler's garbage after each module, or it fragments the heap.
        for module in MODULES.split():
            __import__(module)
            gc.collect()
    except MemoryError:  # Starting again would not help.
        from p1node.device import Device  # Already loaded: it is early in MODULES.

        device = Device()
        device.open_led()
        device.halt_without_memory()
    sys.modules[module].main()


def restart(error: BaseException) -> None:
    try:
        traceback.print_exception(error)
        print("p1relay starts again. To end it, type stop and press Enter.")
        time.sleep(2)
    except KeyboardInterrupt:
        pass
    # A program that fails at every start never reads its console, so `stop` is looked for here too.
    typed = bytearray(supervisor.runtime.serial_bytes_available)
    sys.stdin.readinto(typed)  # type: ignore[union-attr]  # CircuitPython's stdin has it.
    if b"stop" in typed:
        sys.exit()
    supervisor.reload()  # Raises an exception that `except FAILURES` does not catch.


# A second Ctrl-C can interrupt `restart` or cancel its reload, so fall back on a hardware reset. A
# reload is preferred, because a reset drops the USB connection and the error message with it.
last_step = microcontroller.reset
try:
    try:
        start()
    except FAILURES as error:
        restart(error)
except BaseException as ending:
    if isinstance(ending, SystemExit) and microcontroller.watchdog:
        microcontroller.watchdog.mode = None  # The watchdog would restart a stopped board.
    if not isinstance(ending, FAILURES):  # `stop` and a reload need no hardware reset.
        last_step = lambda: None  # noqa: E731
    raise
finally:
    last_step()

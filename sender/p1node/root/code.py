"""p1relay: starts the program, and restarts it after any exception.

To end it, type `stop` on the console. Ctrl-C only restarts it, because noise on the console can
look like Ctrl-C.
"""

# Console noise can raise KeyboardInterrupt, and nothing catches it before the `try` at the end of
# this file. CircuitPython raises it only at a branch, a loop or a method call, so use none of those
# at the top level before then. Importing built-in modules is safe.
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
    sys.path.insert(0, "lib")  # Prefer our radio driver in lib/ to any copy in the drive's root.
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
    # Check for `stop` here too, or a program that crashes at start-up could never be stopped.
    typed = bytearray(supervisor.runtime.serial_bytes_available)
    sys.stdin.readinto(typed)  # type: ignore[union-attr]  # CircuitPython's stdin has it.
    if b"stop" in typed:
        sys.exit()
    supervisor.reload()  # Raises an exception that `except FAILURES` does not catch.


# After a failure, `restart` reloads the program, which keeps the USB console and its error message
# on screen. A Ctrl-C can interrupt `restart` itself; the board is then reset instead.
last_step = microcontroller.reset
try:
    try:
        start()
    except FAILURES as error:
        restart(error)
except BaseException as ending:
    if isinstance(ending, SystemExit) and microcontroller.watchdog:
        microcontroller.watchdog.mode = None  # The watchdog would restart a stopped board.
    if not isinstance(ending, FAILURES):  # Skip the reset on a deliberate exit or reload.
        last_step = lambda: None  # noqa: E731
    raise
finally:
    last_step()

"""p1relay: starts the program, and starts it again after any exception.

Only the console's `stop` ends it for good. Ctrl-C cannot be switched off, and noise on the console
can look like it, so a KeyboardInterrupt is one more exception to survive.
"""

# CircuitPython raises KeyboardInterrupt only at a jump or after a method call. Neither comes
# before the `try` below, and these modules are built in, so nothing can fail until then.
import gc
import sys
import time
import traceback

import microcontroller
import supervisor

# The installer fills this in: each module after those that it imports, and the program last.
MODULES = ""
FAILURES = (Exception, KeyboardInterrupt)


def start() -> None:
    sys.path.insert(0, "lib")  # Our copy of the driver must win over one in the drive's root.
    try:
        # Modules load one at a time, or the compiler's garbage fragments the heap.
        for module in MODULES.split():
            __import__(module)
            gc.collect()
    except MemoryError:  # Starting again would not help.
        from p1node.device import Device  # It comes early in MODULES, and so is loaded.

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
    supervisor.reload()  # It raises an exception, which is neither of the FAILURES.


# A further Ctrl-C can interrupt `restart`, and can even cancel its reload. Nothing can cancel a
# hardware reset, so that is the default ending. It is only the last resort, because it drops the
# USB connection and with it the error message.
last_step = microcontroller.reset
try:
    try:
        start()
    except FAILURES as error:
        restart(error)
except BaseException as ending:
    if isinstance(ending, SystemExit) and microcontroller.watchdog:
        microcontroller.watchdog.mode = None  # Otherwise it would reset a board that was stopped.
    if not isinstance(ending, FAILURES):  # The cause is `stop` or a reload, so no reset is needed.
        last_step = lambda: None  # noqa: E731
    raise
finally:
    last_step()

"""p1relay: starts the program, and starts it again after any exception."""

import gc
import sys
import time
import traceback

import micropython
import supervisor

# Noise on the console can look like Ctrl-C, which would end the program and disarm the watchdog.
micropython.kbd_intr(-1)  # type: ignore[attr-defined]
sys.path.insert(0, "lib")  # ahead of another copy of the driver, in the root or in the firmware

# The installer fills this in: each module after those that it imports, and the program last.
MODULES = ""

try:
    # One at a time, or the compiler's garbage fragments the heap until no frame fits.
    for module in MODULES.split():
        __import__(module)
        gc.collect()
    sys.modules[module].main()
except (Exception, KeyboardInterrupt) as error:
    # Not reload_on_error: that applies from the next run on, and would miss the first failure.
    traceback.print_exception(error)
    time.sleep(2)
    supervisor.reload()

"""p1relay: leaves the safe mode that follows a brown-out or a crash, and would last for ever."""

import time

import microcontroller
import micropython

# Noise on the console can look like Ctrl-C.
micropython.kbd_intr(-1)  # type: ignore[attr-defined]
time.sleep(5)  # lets a sagging supply recover
microcontroller.reset()

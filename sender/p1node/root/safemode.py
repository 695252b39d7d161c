"""p1relay: leaves the safe mode that follows a brown-out or a crash, and would last for ever."""

try:
    import time

    time.sleep(5)  # A sagging supply gets time to recover.
finally:  # Noise on the console can raise KeyboardInterrupt.
    import microcontroller

    microcontroller.reset()

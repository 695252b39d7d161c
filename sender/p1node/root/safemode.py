"""p1relay: resets the board, or it would stay in safe mode after a brown-out or a crash."""

try:
    import time

    time.sleep(5)  # Let a sagging supply recover.
finally:  # Reset even if console noise raises KeyboardInterrupt.
    import microcontroller

    microcontroller.reset()

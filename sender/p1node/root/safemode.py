"""p1relay: resets the board, which would otherwise stay in safe mode after a brown-out."""

try:
    import time

    time.sleep(5)  # Let a sagging supply recover.
finally:  # Reset even if console noise raises KeyboardInterrupt.
    import microcontroller

    microcontroller.reset()

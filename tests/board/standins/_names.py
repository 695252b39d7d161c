"""The names of CircuitPython that the boards' code and the radio driver may use, by their owner.

The MicroPython bench offers no others. Add a name only with a run of `make test-firmware`, which
looks each of these up in the real firmware.
"""

NAMES = {
    "aesio": "AES MODE_CBC MODE_CTR MODE_ECB",
    "aesio.AES": "encrypt_into",
    "binascii": "a2b_base64 b2a_base64 crc32 unhexlify",
    "board": "D5 D6 LED MISO MOSI RFM_CS RFM_RST RX SCK board_id",
    "busio": "SPI UART",
    "busio.SPI": "configure readinto try_lock unlock write",
    "busio.UART": "Parity in_waiting read",
    "busio.UART.Parity": "EVEN",
    "digitalio": "DigitalInOut",
    "digitalio.DigitalInOut": "switch_to_output value",
    "gc": "collect mem_alloc",
    "microcontroller": "Pin ResetReason cpu reset watchdog",
    "microcontroller.ResetReason": "BROWNOUT POWER_ON RESET_PIN SOFTWARE UNKNOWN WATCHDOG",
    "microcontroller.cpu": "reset_reason",
    "microcontroller.watchdog": "feed mode timeout",
    "micropython": "const",
    "os": "getenv urandom",
    "random": "random",
    "struct": "calcsize pack unpack",
    "supervisor": "RunReason reload runtime ticks_ms",
    "supervisor.RunReason": "AUTO_RELOAD REPL_RELOAD STARTUP SUPERVISOR_RELOAD",
    "supervisor.runtime": "run_reason serial_bytes_available",
    "sys": "exit implementation modules path stdin",
    "sys.implementation": "name",
    "sys.stdin": "readinto",
    "time": "sleep",
    "traceback": "print_exception",
    "usb_cdc": "console",
    "usb_cdc.console": "connected write write_timeout",
    "watchdog": "WatchDogMode",
    "watchdog.WatchDogMode": "RESET",
}

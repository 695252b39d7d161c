"""The node's main program: it opens the hardware, and then polls the node for ever."""

import gc
import os

import busio
import microcontroller
import supervisor
from micropython import const

from p1link.packets import RESET_CAUSES
from p1link.radio import POLL_MS, RadioError
from p1node.config import NodeConfig, Settings
from p1node.device import Device, describe_bad_setting
from p1node.led import BAD_SETTINGS, NO_RADIO
from p1node.node import Node

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The UART buffer must hold the longest telegram that a real meter is known to send.
_SMALLEST_BUFFER_BYTES = const(2400)
# Collect garbage once this much has built up. Collecting early keeps long-lived objects together at
# the start of the heap, which prevents fragmentation.
_MOST_GARBAGE_BYTES = const(8192)
# Measuring the heap takes 4 ms on an RP2040, so do it only after this many bytes from the meter
# (the main source of garbage), or after this much time.
_MEASURE_AFTER_BYTES = const(200)
_MEASURE_AFTER_MS = const(1000)


def main() -> None:
    # Read this before Device arms the watchdog, or an RP2040 blames the watchdog for every reset.
    reset_cause = _reset_cause()
    device = Device()
    gc.collect()
    try:
        device.open_led()
        config = Settings(os.getenv).node_config()
        radio = device.open_radio(config.radio)
        node = Node(
            config, lambda: _open_uart(device, config), radio, device.now, os.urandom, reset_cause
        )
    except ValueError as error:
        while True:  # Saving settings.toml restarts the program.
            device.show_fault(describe_bad_setting(error), BAD_SETTINGS)
    except MemoryError:
        device.halt_without_memory()
    collector = _Collector()
    while True:
        byte_count = node.uart.in_waiting
        try:
            node.step()
        except RadioError as error:
            device.show_fault(str(error), NO_RADIO)
        collector.tend(byte_count, device.now())
        device.pause(node.blink_code(), POLL_MS)


class _Collector:
    """Collects garbage long before the heap is full."""

    def __init__(self) -> None:
        self._byte_count = 0
        self._measure_at = 0
        self._collect_above = 0

    def tend(self, byte_count: int, now: int) -> None:
        self._byte_count += byte_count
        if self._byte_count >= _MEASURE_AFTER_BYTES or now >= self._measure_at:
            self._byte_count, self._measure_at = 0, now + _MEASURE_AFTER_MS
            if _heap_used() >= self._collect_above:
                gc.collect()
                self._collect_above = _heap_used() + _MOST_GARBAGE_BYTES


def _heap_used() -> int:
    return gc.mem_alloc()  # type: ignore[attr-defined, no-any-return]


def _open_uart(device: Device, config: NodeConfig) -> busio.UART:
    """Opens the UART with as large a buffer as the heap can spare, or raises MemoryError.

    A reduced buffer loses frames only if the meter fills it while the radio is sending.
    """
    line = config.serial_format
    parity: Any = busio.UART.Parity.EVEN if line.has_parity_after_bit_7 else None
    size = config.uart_buffer_bytes
    while size >= min(config.uart_buffer_bytes, _SMALLEST_BUFFER_BYTES):
        try:
            # Test first that the heap can hold the UART buffer, and as much again for meter frames.
            # If opening the UART itself fails, an RP2040 never frees the pin.
            trial = [bytearray(size), bytearray(size)]
            trial.clear()
            gc.collect()
            return busio.UART(
                None,
                device.pin("rx"),
                baudrate=line.baud_rate,
                bits=8,
                parity=parity,
                timeout=0,
                receiver_buffer_size=size,
            )
        # An ESP32 reports a failed allocation as a RuntimeError.
        except (MemoryError, RuntimeError):
            size = size * 3 // 4
    raise MemoryError


def _reset_cause() -> str:
    run_reason = supervisor.runtime.run_reason
    if run_reason == supervisor.RunReason.SUPERVISOR_RELOAD:
        return "exception"
    if run_reason != supervisor.RunReason.STARTUP:  # Somebody has saved a file, or pressed Ctrl-D.
        return "reload"
    reset_reason = microcontroller.cpu.reset_reason
    for cause in RESET_CAUSES:
        if getattr(microcontroller.ResetReason, cause.upper(), None) == reset_reason:
            return cause
    return "unknown"

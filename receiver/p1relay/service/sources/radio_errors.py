"""The error that both the Raspberry Pi's radio and the USB radio raise."""


class RadioUnavailableError(Exception):
    """The radio has to be opened again. The message says what is in the way and what to do."""

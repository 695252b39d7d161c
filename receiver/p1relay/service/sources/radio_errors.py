"""The error that both the Raspberry Pi's radio and the USB radio raise."""


class RadioUnavailableError(Exception):
    """The radio cannot be used until it is reopened. The error's message gives cause and remedy."""

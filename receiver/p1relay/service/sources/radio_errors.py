"""Why the gateway's radio cannot be used, whichever kind it is."""


class RadioUnavailableError(Exception):
    """The radio has to be opened again. The message says what is in the way and what to do."""

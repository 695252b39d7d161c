import _bench


class DigitalInOut:
    def __init__(self, pin):
        _bench.claim(pin)
        self._name = pin.encode()
        self._value = None

    def switch_to_output(self, value=False):
        self.value = value

    @property
    def value(self):
        return self._value

    @value.setter
    def value(self, value):
        if value != self._value:
            _bench.tell(b"1" if value else b"0", self._name)
        self._value = value

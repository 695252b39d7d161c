"""The pin layout and power needs of each supported board, from the manufacturers' documents."""

from dataclasses import dataclass

from p1circuit.design import Net

LISTENING_A = 0.012
# The SX1276 draws this current when it transmits at 20 dBm (datasheet). At 17 dBm it draws only
# about 90 mA, so this figure also allows for a poorly matched antenna.
SENDING_A = 0.120


@dataclass(frozen=True)
class Board:
    """A microcontroller board's pin layout and power needs.

    `left` and `right` list the pin labels from top to bottom, seen from the side that `view` names,
    with the USB socket pointing down.
    """

    profile: str  # the name of this board's profile in p1node.boards
    title: str
    usb: str
    view: str
    left: tuple[str, ...]
    right: tuple[str, ...]
    # The board pin that each net connects to. A label that occurs twice means the upper pin.
    pins: dict[Net, str]
    amps_without_radio: float
    farads: float  # the total capacitance on the board, rounded up

    def position(self, net: Net) -> tuple[bool, int]:
        """Returns whether `net`'s pin is in the right-hand column, and its index from the top."""
        label = self.pins[net]
        is_right = label in self.right
        return is_right, (self.right if is_right else self.left).index(label)


def _column(labels: str) -> tuple[str, ...]:
    return tuple(labels.split())


FEATHER = Board(
    profile="feather_rp2040_rfm95",
    title="Feather RP2040 RFM95",
    usb="USB-C",
    view="the side with the parts",
    left=_column("SDA SCL 5 6 9 10 11 12 13 USB EN BAT"),
    right=_column("GND TX RX MI MO SCK 25 24 A3 A2 A1 A0 GND 3.3V 3.3V RST"),
    pins={Net.BOARD_3V3: "3.3V", Net.RX: "RX", Net.GROUND: "GND"},
    amps_without_radio=0.050,  # an estimate for the RP2040, the flash chip and the LEDs
    farads=50e-6,
)

TTGO = Board(
    profile="ttgo_lora32",
    title="TTGO LoRa32 T3 V1.6.1",
    usb="Micro-USB",
    view="the side with the radio",
    left=_column("S_VP S_VN RST IO34 IO35 IO14 IO12 IO13 IO15 IO2 IO0 IO4 IO25"),
    right=_column("IO21 TXD RXD IO22 IO23 IO19 LoRa2 LoRa1 IO26 GND 3.3V GND 5V"),
    pins={Net.BOARD_3V3: "3.3V", Net.RX: "IO4", Net.GROUND: "GND"},
    # The ESP32 draws 68 mA without Wi-Fi, and we allow 30 mA for the rest of the board.
    amps_without_radio=0.098,
    farads=60e-6,
)

BOARDS = (FEATHER, TTGO)

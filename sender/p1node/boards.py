"""The supported boards and their pins. To support another board, add an entry."""

# Pins go by their names in CircuitPython's `board` module.
BOARDS = {
    "feather_rp2040_rfm95": {
        "board_id": "adafruit_feather_rp2040_rfm",
        "sck": "SCK",
        "mosi": "MOSI",
        "miso": "MISO",
        "cs": "RFM_CS",
        "reset": "RFM_RST",
        "rx": "RX",
        "led": "LED",
    },
    # The TTGO runs a generic ESP32 build of CircuitPython, which names pins by GPIO number.
    "ttgo_lora32": {
        "board_id": "doit_esp32_devkit_v1",
        "sck": "D5",
        "mosi": "D27",
        "miso": "D19",
        "cs": "D18",
        "reset": "D23",
        "rx": "D4",
        "led": "D25",
    },
}


def board_named_by(board_id: str) -> str | None:
    """Returns our name for the board that runs the CircuitPython build with this id."""
    for name, profile in BOARDS.items():
        if profile["board_id"] == board_id:
            return name
    return None

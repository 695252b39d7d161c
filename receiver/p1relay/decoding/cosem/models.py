"""Lists the scale factors for meter models that send raw numbers without a scale.

To add a model, add a row to MODELS. A test checks that docs/use/meters.md names it too.
"""

import re
from collections.abc import Iterable

# Maps a quantity, such as "energy", to the exponent of ten that converts a meter's raw number to
# Wh, W, V, A or a power factor. Voltage may list several exponents to try.
Scales = dict[str, tuple[int, ...]]

QUANTITIES = ("energy", "power", "voltage", "current", "power factor")
MODELS: dict[str, Scales] = {
    name: dict(zip(QUANTITIES, exponents, strict=True))
    for name, *exponents in (
        ("e450", (0,), (0,), (0,), (-2,), (-3,)),
        ("e570", (0,), (0,), (0,), (0,), (-3,)),
        ("e360", (0,), (0,), (-1,), (-2,), (-3,)),
        ("am550", (0,), (0,), (-1,), (-2,), (-3,)),
        ("kaifa", (0,), (0,), (-1,), (-3,), ()),
        ("kamstrup", (1,), (0,), (0, -2), (-2,), (-2,)),
        ("kamstrup-wh", (0,), (0,), (0, -2), (-2,), (-2,)),
        ("kamstrup-ct", (1,), (0,), (0, -2), (-3,), (-2,)),
    )
}
SWISS = ("e450", "e570", "e360", "am550")
KAMSTRUP = ("kamstrup", "kamstrup-wh", "kamstrup-ct")

_DECORATION = re.compile(r"^(?:swiss|landis\W*gyr|l\W?g|iskra(?:emeco)?)|[^a-z0-9]")


def parse_model(text: str) -> str:
    """Returns the meter model that `text` names, ignoring case and any manufacturer's name.

    Raises ValueError if the model is unknown.
    """
    for name in MODELS:
        if _DECORATION.sub("", text.strip().lower()) == _DECORATION.sub("", name):
            return name
    raise ValueError(f"no model {text!r} is known; there are {', '.join(MODELS)}")


def agreed_scales(names: Iterable[str]) -> Scales:
    """Returns the scale factors that are the same for all of the named meter models."""
    models = [MODELS[name] for name in names]
    return {
        quantity: exponents
        for quantity, exponents in (models[0] if models else {}).items()
        if all(model[quantity] == exponents for model in models)
    }

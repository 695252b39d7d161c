"""The one power figure that the page shows for a meter, or for a phase."""

from p1relay.decoding.reading.reading import Fields, Number, Value


def number(value: Value) -> float | None:
    return float(value) if isinstance(value, Number) else None


def power_w(fields: Fields, phase: str = "") -> float | None:
    """Import minus export, of the whole meter or of the phase "l1", "l2" or "l3"."""
    suffix = f"_{phase}_w" if phase else "_w"
    net, imported, exported = (
        number(fields.get(f"power{part}{suffix}")) for part in ("", "_import", "_export")
    )
    if net is not None or imported is None:
        return net
    if exported is not None:
        return imported - abs(exported)
    # Some meters state no export. Their import holds, but a zero may hide a solar roof.
    return imported or None

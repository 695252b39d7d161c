"""`python -m p1circuit` regenerates the pictures and the tables in hardware/README.md."""

import shutil
import sys

from p1circuit import manual
from p1circuit.simulation.ngspice import Ngspice, SimulationError


def main() -> None:
    for name, svg in manual.pictures().items():
        (manual.PICTURES / name).write_text(svg, encoding="utf-8", newline="\n")
    print(f"Drew the pictures in {manual.PICTURES}")

    program = shutil.which("ngspice")
    if program is None:
        sys.exit("The tables need ngspice. Install it (apt install ngspice) and run this again.")
    try:
        page = manual.with_fresh_tables(manual.README.read_text(encoding="utf-8"), Ngspice(program))
    except (SimulationError, ValueError) as error:
        sys.exit(str(error))
    manual.README.write_text(page, encoding="utf-8", newline="\n")
    print(f"Wrote the tables in {manual.README}")


if __name__ == "__main__":
    main()

"""The list that keeps the MicroPython bench honest, held against the real firmware."""

from tests.board.standins._names import NAMES
from tests.board.test_names import LIST_NAMES, listed_names


def test_the_firmware_has_every_name_that_the_bench_may_offer(make_home):
    script = f"import time\ntime.sleep(0.5)\nOWNERS = {list(NAMES)}{LIST_NAMES}"
    board = make_home(extra_files={"code.txt": script}).board
    board.run_until(lambda: "Code done" in board.console.text, 10)
    real = listed_names(board.console.text)
    missing = {owner: set(names.split()) - real[owner] for owner, names in NAMES.items()}
    assert missing == {owner: set() for owner in NAMES}

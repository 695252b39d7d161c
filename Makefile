PYTHON ?= python3
PYTHON_313 ?= python3.13
BIN := .venv/bin
# Many tests wait for a broker or a process, so two more workers than cores keep every core busy.
WORKERS ?= $(shell $(PYTHON) -c 'import os; print(os.cpu_count() + 2)')
PARALLEL = -n $(WORKERS) --dist worksteal
# The installer runs on the system's own Python, and -B keeps root's bytecode out of the clone.
SETUP := cd receiver && exec /usr/bin/python3 -B -m p1setup $(if $(filter 1,$(YES)),--yes)

.PHONY: demo install uninstall test test-long test-lowest test-home-assistant test-firmware \
	test-system lint bench hardware

demo: .venv/demo.installed
	$(BIN)/p1relay demo

# These two need sudo. YES=1 asks no questions, and BACKUP=FILE sets a new machine up from a backup.
install:
	@$(SETUP) install $(if $(BACKUP),--backup "$$BACKUP")

uninstall:
	@$(SETUP) uninstall

test: .venv/dev.installed
	$(BIN)/pytest $(PARALLEL) -m "not long"

test-long: .venv/dev.installed
	$(BIN)/pytest $(PARALLEL) -m long

# With each dependency at the lower bound that pyproject.toml gives. Of the long tests, only those
# of the commands and the service run again: the others are simulations and old releases. The first
# release pinned later versions, and does not start on these.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^dependencies/,/^dev/s/.*"\([a-z-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml >.venv-lowest/pins
	grep -E '^(circuitpython-stubs|dsmr-parser|hypothesis|jonnor.*|playwright|pytest.*|schemdraw)==' constraints.txt >>.venv-lowest/pins
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/pins --editable ".[dev]"
	.venv-lowest/bin/pytest $(PARALLEL) -m "not long"
	.venv-lowest/bin/pytest $(PARALLEL) -m "long and not runs_release" \
		$(addprefix tests/receiver/,app cli demo doctor installer recovery service status)

# Home Assistant asks for Python 3.13.2, but what this test uses runs on any 3.13.
test-home-assistant: .venv/dev.installed
	$(PYTHON_313) -m venv .venv-home-assistant
	.venv-home-assistant/bin/python -m pip install --quiet --ignore-requires-python homeassistant==2026.2.3 paho-mqtt==2.1.0
	P1RELAY_HOME_ASSISTANT_PYTHON=$(CURDIR)/.venv-home-assistant/bin/python $(BIN)/pytest tests/home_assistant

# Boots CircuitPython's real firmware in an emulator. It needs mtools, and downloads no firmware.
test-firmware: .venv/firmware.installed
	@test -f "$(UF2)" || { echo 'Give the firmware: make test-firmware UF2=FILE. Get that .uf2 file' \
		'from circuitpython.org, under Downloads, for the "Feather RP2040 RFM9x".' >&2; exit 2; }
	P1RELAY_UF2="$$(realpath "$(UF2)")" $(BIN)/pytest -n auto -rP tests/firmware

# Follows the manual on Debian in QEMU. It needs qemu-system-x86, qemu-utils, mtools and
# debootstrap, and root to build the guest, which is then kept in ~/.cache/p1relay-system.
test-system: .venv/dev.installed
	$(BIN)/pytest --verbose --exitfirst tests/system

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/figures.installed
	$(BIN)/python -m tests.bench.parser
	$(BIN)/python -m tests.bench.service
	$(BIN)/python -m tests.bench.history
	$(BIN)/python -m tests.bench.usb_radio
	$(BIN)/python -m tests.bench.heap
	$(BIN)/python -m tests.bench.link --plot docs/images/loss.png
	$(BIN)/python -m tests.bench.link_sweep

hardware: .venv/dev.installed
	$(BIN)/python -m p1circuit

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra in pyproject.toml.
.venv/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	@touch $@

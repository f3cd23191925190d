PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := analysis cli console ext harness nodes protocol runtime topology
INSTALLED := $(VENV)/installed

.PHONY: run demo test lint format soak freeze bench clean

run: $(INSTALLED)
	$(BIN)/blockpost run cmk

demo: $(INSTALLED)
	$(BIN)/blockpost run cmk-disturbed --speed 60 --console

# The tests start hundreds of processes, which would each compile the source where bytecode is not written.
test: $(INSTALLED)
	$(BIN)/python -m compileall -q $(FOLDERS)
	$(BIN)/pytest -n 3 --dist worksteal

soak: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist worksteal -m soak --timeout 1800

# Records the digests of the frozen cases again, or of those whose names start with one of CASES.
freeze: $(INSTALLED)
	PYTHONPATH=tests $(BIN)/python -m support.frozen $(CASES)

bench: $(INSTALLED)
	$(BIN)/pip install --quiet --disable-pip-version-check eclipse-sumo traci
	$(BIN)/python benchmarks/sumo_day.py
	$(BIN)/python benchmarks/comms.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/tracker.py
	$(BIN)/python benchmarks/days.py $(SCENARIOS)
	$(BIN)/python benchmarks/policies.py $(SCENARIOS)
	$(BIN)/python benchmarks/response.py
	$(BIN)/python benchmarks/yard.py
	$(BIN)/python benchmarks/maps.py
ifdef DISPLIB
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python benchmarks/displib.py $(DISPLIB) --cp-sat 'smi|nor1_critical|swi_1$$'
endif

# mypy needs the folders where the package has them, under `blockpost/`.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typecheck/blockpost
	for folder in $(FOLDERS); do ln -sfn ../../../$$folder build/typecheck/blockpost/$$folder; done
	cd build/typecheck && $(abspath $(BIN))/mypy --strict --explicit-package-bases -p blockpost

format: $(INSTALLED)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

clean:
	rm -rf $(VENV) build dist *.egg-info ext/*.so ext/*/*.so

$(INSTALLED): pyproject.toml setup.py $(wildcard ext/*.pyx ext/*/*.pyx ext/*/*.pxd)
	@echo "Setting up $(VENV) and compiling the cores; this takes a minute or two."
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

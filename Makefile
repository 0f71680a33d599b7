PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOOPS := $(wildcard acqd/compiled/*.[ch])
# Many containers set this, and then each process that a test starts compiles all it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick plain lint

demo: $(VENV)/.run
	$(BIN)/acqd demo $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

# No process, broker or browser, and no long numerical test: see tests/quick.py.
quick: lint
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -m 'not process and not slow' $(ARGS)

# The engine's tests again, as they run where there was no compiler.
plain: $(VENV)/.dev
	ACQD_PLAIN_NUMPY=1 $(BIN)/pytest -n auto --maxprocesses 4 tests/dsp tests/estimate $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The first release and this code, side by side: see tests/promises.
.PHONY: promises peers
promises: $(VENV)/.dev
	$(BIN)/pytest tests/promises/*_kept.py $(ARGS)

# The drivers against programs that others wrote, each in an environment of its own.
peers: $(VENV)/.dev
	$(BIN)/pytest tests/peers/*_peer.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml $(LOOPS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml $(LOOPS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.run

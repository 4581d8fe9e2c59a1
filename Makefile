PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo truss test test-long lint

demo: $(VENV)/.installed
	$(BIN)/surrogel run data/frame/frame.toml --out demo.out/frame

truss: $(VENV)/.installed
	$(BIN)/surrogel run data/truss/truss_23_bar.toml --out demo.out/truss

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m "not long"

test-long: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 -m long

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict surrogel
	$(BIN)/lint-imports

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

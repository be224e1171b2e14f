# Each target sets up what it needs in the virtual environment .venv.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: reproduce test test-slow lint bench wheel

reproduce: .venv/installed
	$(BIN)/mcstudy reproduce

test: .venv/installed-dev
	$(BIN)/pytest -n auto

test-slow: .venv/installed-dev
	$(BIN)/pytest -n auto -m slow -rP

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed .venv/lifelines/installed
	$(BIN)/python benchmarks/run.py $(ONLY)

wheel: .venv/installed-dev
	$(BIN)/python -m build --wheel

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

# A benchmark's rival, kept apart because it holds pandas back.
.venv/lifelines/installed: | .venv/pyvenv.cfg
	$(PYTHON) -m venv .venv/lifelines
	.venv/lifelines/$(notdir $(BIN))/python -m pip install --quiet lifelines
	touch $@

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

# Each target sets up what it needs in the virtual environment .venv.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: reproduce test test-slow test-versions lint docs reference bench wheel

reproduce: .venv/installed
	$(BIN)/mcstudy reproduce

test: .venv/installed-dev
	$(BIN)/pytest -n auto

test-slow: .venv/installed-dev
	$(BIN)/pytest -n auto -m slow -rP

test-versions:
	PYTHON=$(PYTHON) bash .ci/check-versions

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning, such as a broken link, fails the build.
docs: .venv/installed-docs
	rm -rf site
	$(BIN)/sphinx-build --quiet --nitpicky --fail-on-warning --conf-dir docs/tools . site
	@echo "Open site/docs/index.html"

reference: .venv/installed
	$(BIN)/python docs/tools/reference.py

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

.venv/installed-docs: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed

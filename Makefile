PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet
# The tests import few of the installed modules, so Python compiles each on its first use.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist worksteal
TESTS ?= -n 2 --dist worksteal -m "not slow and not notebook"
EXAMPLE := --state compact --mitigation pure-state --noise device:0.003 --shots 1e5 --seed 1

.PHONY: demo test test-slow test-integration test-notebooks test-lowest lint benchmark docs picture ci

demo: .venv/installed
	$(BIN)/shadowchem energy lih $(EXAMPLE)
	$(BIN)/shadowchem energy lih --ensemble clifford --noise depolarizing:0.1 --shots 1e7 --seed 1

test: .venv/installed-dev
	$(PYTEST)

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

test-integration: .venv/installed-dev
	$(PYTEST) -m "integration and not slow"

test-notebooks: .venv/installed-dev
	$(PYTEST) -m notebook

# All but the slow tests. Lint and docs take a core each, and one pytest imports the SDKs once.
ci:
	$(MAKE) .venv/installed-dev .venv/installed-docs
	$(MAKE) -j 2 lint docs
	$(MAKE) test
	$(PYTEST) -m "(integration or notebook) and not slow"

# The tests, with every dependency at the lowest version that pyproject.toml allows.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/python -m pytest -q $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks

docs: .venv/installed-docs
	$(BIN)/python -m mkdocs build --strict

picture: .venv/installed
	$(BIN)/shadowchem scan "Li 0 0 0; H 0 0 {r}" --values 1:2:0.125,2.25:3:0.25 $(EXAMPLE) \
		--plot docs/lih.png

# The pip that comes with Python 3.11 takes twice as long to resolve the dependencies.
$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(INSTALL) --upgrade "pip>=25"

.venv/installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --no-compile --editable ".[dev]"
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[docs]"
	touch $@ .venv/installed

.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^dependencies = /,/^]/s/^ *"\(.*\)>=\([^,"]*\).*/\1==\2/p' $< > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --no-compile --constraint .venv-lowest/pins.txt \
		--editable ".[dev]"
	touch $@

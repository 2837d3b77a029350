# Every target sets up what it needs. Choose the interpreter with: make test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: assess test test-slow test-wheel test-lowest lint docs bench

assess: $(VENV)/.installed
	$(BIN)/herring assess $(ARGS)

# Each worker takes tests in order, so that a file's fits are made once, and then helps the other.
test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m slow $(ARGS)

test-wheel: $(VENV)/.installed-dev
	$(BIN)/pytest tests/test_install.py -k wheel

# The lowest versions that pyproject.toml admits, in an environment of their own.
test-lowest:
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(PYTHON) -m venv $$scratch/venv; python=$$scratch/venv/bin/python; \
	$$python .ci/lowest.py > $$scratch/lowest.txt; \
	$$python -m pip install --quiet --disable-pip-version-check --no-compile -r $$scratch/lowest.txt .; \
	cd $$scratch; $$python $(CURDIR)/.ci/smoke.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs -d build/doctrees . site

bench: $(VENV)/.installed-dev
	$(BIN)/python -m experiments.benchmark $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch $@ $(VENV)/.installed

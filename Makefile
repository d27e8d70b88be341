PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: book paper test check lint bench

book: $(VENV)/installed
	$(BIN)/frankenfilter book

paper: $(VENV)/installed
	$(BIN)/frankenfilter book --scale paper

test: $(VENV)/installed
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

# What users get: the built book in headless Chromium, its notebooks, and installs into new environments.
check: $(VENV)/installed _build/html/index.html
	$(BIN)/pytest -q -n 2 --dist loadfile tests/delivery/test_*.py

_build/html/index.html:
	$(MAKE) book

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed
	$(BIN)/python benchmarks/run.py $(if $(DATA),--data $(DATA))

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[book,dev]"
	$(BIN)/python -m compileall -q src
	touch $@

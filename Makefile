PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
KERNEL_SOURCES := $(shell grep -rl --include='*.py' -e 'sapwood.jit' -e '^[A-Z_]* = ' shared)

.PHONY: demo install test test-programs lint

demo: install
	exec $(BIN)/sapwood demo

install: .venv/with-all .venv/compiled

test: .venv/with-test .venv/compiled
	$(PYTEST)

test-programs: .venv/with-dev .venv/compiled
	$(PYTEST) -m programs

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@

# numba's cache does not notice a change in a function or constant of another file.
.venv/compiled: $(KERNEL_SOURCES) | .venv/with-all
	find shared -name '*.nb[ic]' -delete
	$(BIN)/sapwood compile
	touch $@

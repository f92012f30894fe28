PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run test test-long lint bench constraints

# Options go in ARGS, as in: make run ARGS="--port 9000"
run: .venv/installed
	$(BIN)/bellbeacon serve $(ARGS)

# The tests start many processes, and each would otherwise compile the source again.
PYTEST := $(BIN)/python -m compileall -q app engine hw sdk && \
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile

test: .venv/installed-dev
	$(PYTEST) -m "not long" $(ARGS)

# The long fault, load and browser matrices.
test-long: .venv/installed-dev
	$(PYTEST) -m long $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

# Needs uv.
constraints:
	uv pip compile --quiet --universal --no-header --no-annotate --python-version 3.11 \
		--extra dev pyproject.toml --output-file constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/installed

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
JS := sdk/js
# The tests' .venv has a Node and an npm of its own.
WITH_NODE := PATH="$(CURDIR)/$(BIN):$$PATH"

.PHONY: run js test test-long test-release lint lint-js bench constraints

# Options go in ARGS, as in: make run ARGS="--port 9000"
run: .venv/installed
	@$(MAKE) --silent js IN_TIME='$(WITH_A_LIMIT)' || \
		echo "Going on without 'make js': pages will say that they did not check drand." >&2
	$(BIN)/bellbeacon serve $(ARGS)

# macOS has no `timeout`.
NPM_SECONDS := 60
WITH_A_LIMIT := "$(CURDIR)/$(BIN)/python" -c "import subprocess, sys; sys.tracebacklimit = 0; \
	sys.exit(subprocess.call(sys.argv[1:], timeout=$(NPM_SECONDS)))"

# The site's bundle, and check.html beside it.
js: $(JS)/built/bls.js

$(JS)/built/bls.js: $(JS)/node_modules/.installed $(JS)/build.js \
		$(wildcard $(JS)/src/*.js $(JS)/src/*/*.js $(JS)/checker/*)
	$(WITH_NODE) node $(JS)/build.js

$(JS)/node_modules/.installed: $(JS)/package.json $(JS)/package-lock.json
	@$(WITH_NODE); command -v npm >/dev/null || { echo "There is no npm on the path." >&2; exit 1; }
	@echo "Installing the JavaScript tools."
	cd $(JS) && $(WITH_NODE) $(IN_TIME) npm ci --include=dev --ignore-scripts --loglevel=error
	@touch $@

# The tests start many processes, and each would otherwise compile the source again.
PYTEST := $(BIN)/python -m compileall -q app engine hw sdk && \
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile

test: .venv/installed-dev
	$(MAKE) js
	$(PYTEST) -m "not long and not release" $(ARGS)

# The long fault, load and browser matrices. They wait a lot, so they get one more worker.
LONG_WORKERS := $$(($$(getconf _NPROCESSORS_ONLN) + 1))
test-long: .venv/installed-dev
	$(MAKE) js
	$(PYTEST) -m "long and not release" -n $(LONG_WORKERS) $(ARGS)

# Packaging, lowest versions, nginx, PgBouncer, failover, and the fault matrices on SQLite.
test-release: .venv/installed-dev
	$(MAKE) js
	$(PYTEST) -m release -n $(LONG_WORKERS) $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(MAKE) lint-js

lint-js: $(JS)/node_modules/.installed
	$(WITH_NODE) $(JS)/node_modules/.bin/biome ci --colors=off --error-on-warnings
	$(WITH_NODE) $(JS)/node_modules/.bin/tsc --project $(JS)
	$(WITH_NODE) $(JS)/node_modules/.bin/tsc --project $(JS)/tsconfig.site.json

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

PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
# Checks load the settings, which must not create or read a real home.
SCRATCH := FOUNDRY_HOME=$(CURDIR)/.venv/scratch-home

.PHONY: run test test-browser test-chaos test-docker test-fuzz test-live test-package test-postgres
.PHONY: test-agents test-browser-then-docker test-floors test-github test-merging test-server
.PHONY: test-model test-upgrade chaos bench lint lint-javascript format lock

run: .venv/run.stamp
	@exec $(BIN)/foundry serve --port $(PORT)

# Temporary files go to memory if it has 8 GB free for them and programs may run from there.
IN_MEMORY = $(if $(TMPDIR),,$(shell findmnt -nbo AVAIL,OPTIONS /dev/shm 2>/dev/null \
	| awk '$$1 > 8e9 && !/noexec/ { print "TMPDIR=/dev/shm"; exit }'))
PYTEST = $(IN_MEMORY) $(BIN)/pytest
PARALLEL := --numprocesses=logical --maxprocesses=4 --dist=loadfile

# What starts, stops, loses and restores processes and sandboxes, which takes its time.
SERVER_TESTS := $(addprefix tests/,processes operations tasks/environment tasks/lifecycle tasks/workspace)
# Starting a real agent takes one to six seconds of processor time.
AGENT_TESTS := $(patsubst %,tests/sandboxes/test_%.py,commands conversation conversation_faults \
	default_models models repository_settings)
GITHUB_TESTS := tests/githubdata tests/tasks/pulls
MERGING_TESTS := tests/tasks/operations/merging

test: .venv/dev.stamp
	$(PYTEST) $(PARALLEL) \
		$(addprefix --ignore=,$(SERVER_TESTS) $(AGENT_TESTS) $(GITHUB_TESTS) $(MERGING_TESTS))

test-agents: .venv/dev.stamp
	$(PYTEST) $(PARALLEL) $(AGENT_TESTS)

test-github: .venv/dev.stamp
	$(PYTEST) $(PARALLEL) $(GITHUB_TESTS)

test-merging: .venv/dev.stamp
	$(PYTEST) $(PARALLEL) $(MERGING_TESTS)

test-server: .venv/dev.stamp
	$(PYTEST) $(SERVER_TESTS)

test-browser: .venv/dev.stamp
	$(PYTEST) tests/browser

# Starts a Docker engine of its own, which takes root. docs/images.md has the details.
test-docker: .venv/dev.stamp
	$(AS_ROOT) $(BIN)/pytest tests/docker

# Chromium drops its requests when Docker adds or removes a network interface.
test-browser-then-docker: .venv/dev.stamp
	$(MAKE) test-browser
	$(MAKE) test-docker

# The seed keeps the order of sets, and with it the generated cases, the same from run to run.
test-fuzz: .venv/dev.stamp
	PYTHONHASHSEED=0 $(PYTEST) tests/fuzz

test-live: .venv/dev.stamp
	$(PYTEST) tests/live

# Installs the released commit from git's history. docs/upgrades.md has the details.
test-upgrade: .venv/dev.stamp
	$(PYTEST) tests/upgrade

test-package: .venv/dev.stamp
	$(BIN)/pytest tests/package

# A real model, outside CI. LLAMA_SERVER and GGUF name your own; see docs/local-models.md.
MODEL_FILES := .venv/model
SMALL_MODEL := $(MODEL_FILES)/SmolLM2-135M-Instruct.gguf
test-model: .venv/dev.stamp $(if $(LLAMA_SERVER),,$(MODEL_FILES)/llama.stamp) \
		$(if $(GGUF),,$(SMALL_MODEL))
	$(PYTEST) -raP tests/model

$(MODEL_FILES)/llama.stamp: | $(BIN)/uv
	@command -v micromamba >/dev/null || { echo "micromamba is needed to install llama.cpp. Install it (https://mamba.readthedocs.io), or name your own server: make test-model LLAMA_SERVER=/path/to/llama-server" >&2; exit 1; }
	rm -rf $(MODEL_FILES)/llama.cpp
	micromamba create -q -y -p "$(CURDIR)/$(MODEL_FILES)/llama.cpp" --override-channels \
		-c conda-forge 'llama.cpp=9222=cpu*'
	@touch $@

$(SMALL_MODEL): tests/model/make_gguf.py tests/model/requirements.txt | $(BIN)/uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python $(MODEL_FILES)/converter
	$(BIN)/uv pip install -q --python $(MODEL_FILES)/converter -r tests/model/requirements.txt
	$(MODEL_FILES)/converter/bin/python tests/model/make_gguf.py $@

# The oldest versions that pyproject.toml admits, in an environment of their own.
FLOORS := .venv/floors
test-floors: TESTS ?= tests/live/test_main_job.py tests/processes/test_sockets.py \
	tests/processes/test_downloads.py tests/operations/test_storages.py tests/api
test-floors: $(BIN)/uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python $(FLOORS)
	$(BIN)/uv pip compile -q --python $(FLOORS) --resolution lowest-direct --extra s3 \
		pyproject.toml -o $(FLOORS)/floors.txt
	$(BIN)/uv pip install -q --compile-bytecode --python $(FLOORS) -r $(FLOORS)/floors.txt \
		--group dev -e .
	$(FLOORS)/bin/pytest $(TESTS)

# pg_virtualenv comes with Debian's PostgreSQL, and runs a command beside a throwaway server.
# tests/support/databases.py chooses the tests. Encrypting and compiling queries only take time.
test-postgres: .venv/dev.stamp
	$(IN_MEMORY) PGSSLMODE=disable FOUNDRY_TEST_DATABASE_URL=postgres:///postgres \
		pg_virtualenv -t -o jit=off $(BIN)/pytest $(PARALLEL) $(TESTS)

test-chaos: .venv/dev.stamp
	$(MAKE) chaos KILLS=12
	$(MAKE) chaos KILLS=12 DATABASE=postgres

chaos: DATABASE ?= sqlite
chaos: KILLS ?= 200
chaos: SEED ?= 1
chaos: .venv/dev.stamp
	$(IN_MEMORY) $(BIN)/python -m tests.chaos --database $(DATABASE) --kills $(KILLS) --seed $(SEED)

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks $(ONLY)

lint: .venv/dev.stamp lint-javascript
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(SCRATCH) $(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	shellcheck $$(git ls-files '*.sh' '*.bash') .ci/run
	$(BIN)/djlint templates --lint
	$(SCRATCH) $(BIN)/foundry makemigrations --check --dry-run

# Node.js comes with the virtual environment.
WITH_NODE := PATH="$(CURDIR)/$(BIN):$$PATH"

lint-javascript: node_modules/.stamp
	$(WITH_NODE) node_modules/.bin/eslint --max-warnings=0 .
	$(WITH_NODE) node .ci/check-types.mjs

node_modules/.stamp: package.json package-lock.json | .venv/dev.stamp
	$(WITH_NODE) npm ci --ignore-scripts --no-audit --no-fund
	@touch $@

format: .venv/dev.stamp
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

lock: $(BIN)/uv
	$(BIN)/uv pip compile -q --universal --python-version 3.11 --no-header pyproject.toml \
		-o requirements/run.txt
	$(BIN)/uv pip compile -q --universal --python-version 3.11 --no-header pyproject.toml \
		--group dev -c requirements/run.txt -o requirements/dev.txt

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Foundry needs Python 3.11 or newer. Name one with: make PYTHON=python3.12 …")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || { echo "This Python cannot make a virtual environment. On Debian or Ubuntu: sudo apt install python3-venv" >&2; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q uv

.venv/%.stamp: requirements/%.txt pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install -q --compile-bytecode --python $(BIN)/python -r $< -e .
	@touch $@

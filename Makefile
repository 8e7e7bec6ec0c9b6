PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := install --quiet --disable-pip-version-check --prefer-binary
# The tested versions if all have wheels here, since compiling one takes long and often fails.
install_tested = $(BIN)/pip $(INSTALL) --only-binary :all: -c constraints.txt -e $(1) || { \
	echo "The tested versions did not install from wheels, so trying others. See README.md."; \
	$(BIN)/pip $(INSTALL) -e $(1); }

.PHONY: run test test-quick test-wide lint test-newest test-oldest test-install test-dask test-docker bench generated constraints

run: $(VENV)/.run
	$(BIN)/saddlemesh run quickstart

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal

test-quick: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist worksteal -m 'not slow and not docker and not install'

# The same tests, with more seeds and combinations where `sweep` in tests/meshes.py offers them.
test-wide: $(VENV)/.dev
	SADDLEMESH_WIDE=1 $(BIN)/pytest -q -n auto --dist worksteal $(PYTEST_FLAGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Each dependency at its newest version, in an environment that is made again every time.
test-newest:
	$(PYTHON) -m venv --clear $(VENV)-newest
	$(VENV)-newest/bin/pip $(INSTALL) -e '.[dev]'
	$(VENV)-newest/bin/pytest -q -n auto --dist worksteal $(PYTEST_FLAGS)

# Our own dependencies are the oldest that we allow, and theirs the newest.
test-oldest: $(VENV)-oldest/.ready
	$(VENV)-oldest/bin/pytest -q -n auto --dist worksteal $(PYTEST_FLAGS)

test-install: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 -m install tests/test_package.py

test-dask: $(VENV)/.dev
	$(BIN)/pytest -q -k twenty -m slow tests/orchestrator/study/test_cluster.py $(PYTEST_FLAGS)

# These tests mostly wait, so three run at a time.
test-docker: $(VENV)/.dev
	$(BIN)/pytest -q -rs -n 3 --dist worksteal -m docker tests/docker $(PYTEST_FLAGS)

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ONLY)

# The files that are written from the source. Tests catch them when they drift.
generated: $(VENV)/.dev
	$(BIN)/python -m tests.generated

# Records the versions of the last `make test-newest` as the tested ones.
constraints:
	grep '^#' constraints.txt > orchestrator/templates/constraints.txt
	$(VENV)-newest/bin/pip freeze --exclude-editable >> orchestrator/templates/constraints.txt
	$(VENV)-newest/bin/python -m tests.generated

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "saddlemesh needs Python 3.11 or later; try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV); this takes a minute or two, once."
	@$(call install_tested,.)
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV); this takes a minute or two, once."
	@$(call install_tested,'.[dev]')
	@touch $@ $(VENV)/.run

$(VENV)-oldest/.ready: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) tests/oldest.py > $(@D)/oldest.txt
	$(@D)/bin/pip $(INSTALL) -c $(@D)/oldest.txt -e '.[dev]'
	@touch $@

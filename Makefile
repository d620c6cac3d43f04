PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 3 --dist loadgroup --no-loadscope-reorder

.PHONY: run test test-slow lint bench faults fuzz ner nats constraints schema

run: $(VENV)/.installed
	@$(BIN)/pdp serve --dev $(ARGS)

test: $(VENV)/.installed-dev
	$(PYTEST) -m 'not slow' $(ARGS)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tests.support.alembic_check

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

faults: $(VENV)/.installed-dev
	$(BIN)/python -m tests.faults $(ARGS)

fuzz: $(VENV)/.installed-dev
	$(BIN)/pytest tests/fuzz $(ARGS)

# Each adds an extra to `run` and to `test`: the model that finds people and places, or NATS.
ner nats: %: $(VENV)/.installed-%

schema: $(VENV)/.installed
	$(BIN)/python -m pdp.policies.files.json_schema > config/config.schema.json

# Pins whatever is installed now. Delete the virtual environment and empty the file to upgrade.
# A local tag such as +cpu is dropped, so that any build of that version fits.
constraints: $(VENV)/.installed-dev $(VENV)/.installed-ner
	$(BIN)/pip list --format=freeze --exclude pdp-service --exclude pip --exclude setuptools \
		| sed 's/+.*//' > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pdp needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@ $(VENV)/.installed

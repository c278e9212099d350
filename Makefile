# Needs only Python 3.11 or later. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install lab demo simulate test lint bench clean

install: .venv/installed

lab: .venv/with-lab

demo: .venv/installed
	$(BIN)/tec demo $(ARGS)

simulate: .venv/with-lab
	$(BIN)/tec simulate $(ARGS)

test: .venv/with-test
	$(BIN)/pytest --numprocesses 2 $(ARGS)

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml

bench: .venv/with-test
	$(BIN)/python -m load_tests.bench $(ARGS)

clean:
	rm -rf .venv

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Run make with PYTHON= set to Python 3.11 or later.")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	@touch $@

.PRECIOUS: .venv/with-%
.venv/with-%: .venv/installed
	$(INSTALL) --editable '.[$*]'
	@touch $@

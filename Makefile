# Needs only Python 3.11 or later. Everything is installed into .venv.
# The embedded Redis ships for Python 3.11 to 3.13, so one of those is chosen if there is one.
FITS := import ensurepip, sys; assert (3, 11) <= sys.version_info < (3, 14)
PYTHON ?= $(shell for each in python3 python3.13 python3.12 python3.11; do \
  $$each -c '$(FITS)' 2>/dev/null && echo $$each && exit; done; echo python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install lab demo simulate experiment test test-long test-redis test-options image-test lint bench replay trace load faults clean

install: .venv/installed

lab: .venv/with-lab

demo: .venv/installed
	$(BIN)/tec demo $(ARGS)

simulate: .venv/with-lab
	$(BIN)/tec simulate $(ARGS)

experiment: .venv/with-lab
	$(BIN)/tec experiment --report build/experiment $(ARGS)

# Four workers keep two cores busy, since many tests wait for timeouts and failovers.
test: .venv/with-test
	$(BIN)/pytest --numprocesses 4 -m "not long" $(ARGS)

# Short versions of the fault run and the replay, and the fits to simulated platforms.
test-long: .venv/with-test
	$(BIN)/pytest --numprocesses 2 -m long

# The tests that reach the store, on each kind of Redis. `redis` needs redis-server on PATH.
REDIS ?= redis valkey sentinel cluster
test-redis: .venv/with-test
	for kind in $(REDIS); do \
	  $(BIN)/pytest --numprocesses 2 --quiet --redis $$kind tests/tec/store tests/scorer \
	    tests/end_to_end/test_against_the_paper.py tests/service/lists/test_policies.py \
	    tests/service/lists/test_places.py || exit; \
	done

# Makes the code ignore each option in turn, and requires the option's test to fail.
test-options: .venv/with-test
	$(BIN)/pytest --numprocesses 4 tests/check_options.py $(ARGS)

# With a Docker engine, or else as root on Debian with buildah: see docs/how-to/deployment.md.
image-test: .venv/with-test
	tests/image/run

lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml docker-compose.real.yml
	$(BIN)/kubernetes-validate --strict --quiet deploy/kubernetes.yml

bench: .venv/with-test
	$(BIN)/python -m load_tests.bench $(ARGS)

replay: .venv/with-test
	$(BIN)/python -m load_tests.replay $(ARGS)

trace: build/trace.json.gz

load: build/trace.json.gz
	$(BIN)/python -m load_tests.load $(ARGS)

faults: .venv/with-test
	$(BIN)/python -m load_tests.faults $(ARGS)

clean:
	rm -rf .venv build

build/trace.json.gz: | .venv/with-test
	$(BIN)/python -m load_tests.recording

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Run make with PYTHON= set to Python 3.11 or later.")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[sync,fast]'
	@touch $@

.PRECIOUS: .venv/with-%
.venv/with-%: .venv/installed
	$(INSTALL) --editable '.[$*]'
	@touch $@

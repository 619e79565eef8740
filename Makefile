PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUBS ?= client
# The generator sets the lowest grpcio and protobuf that the stubs accept. It is old, so it has a venv of its own.
GENERATOR := grpcio-tools==1.66.2
PROTOC_VENV := build/$(subst ==,-,$(GENERATOR))
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-long lint stubs check-stubs

demo: $(VENV)/.has-base
	$(BIN)/peaktrack demo

test: $(VENV)/.has-test
	$(PYTEST) -m "not long"

test-long: $(VENV)/.has-test
	$(PYTEST) -m long

lint: $(VENV)/.has-dev check-stubs
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	$(BIN)/hadolint Dockerfile

stubs: $(PROTOC_VENV)/.ready
	$(PROTOC_VENV)/bin/python -m grpc_tools.protoc -I proto --python_out=$(STUBS) --pyi_out=$(STUBS) \
		--grpc_python_out=$(STUBS) proto/peaktrack/v1/*.proto

check-stubs:
	rm -rf build/stubs && mkdir -p build/stubs
	$(MAKE) --no-print-directory stubs STUBS=build/stubs
	diff -r -x __init__.py -x __pycache__ build/stubs/peaktrack/v1 client/peaktrack/v1 \
		|| { echo "The stubs are stale: run make stubs"; exit 1; }

$(PROTOC_VENV)/.ready:
	$(PYTHON) -m venv $(PROTOC_VENV)
	$(PROTOC_VENV)/bin/python -m pip install --quiet $(GENERATOR)
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@

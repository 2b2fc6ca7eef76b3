PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
# `make UV=uv test` installs with uv, which is much faster than pip.
PIP_INSTALL := $(if $(UV),$(UV) pip install --python .venv,$(BIN)/pip install --disable-pip-version-check)
INSTALL := $(PIP_INSTALL) --quiet --no-compile --constraint constraints.txt
# One more than there are cores, because many tests wait for a server or a lease.
WORKERS ?= $(shell $(PYTHON) -c 'import os; print(min(os.cpu_count() + 1, 6))')

# The tests start many processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test compile install lint client reference typescript bench

run: install
	@exec $(BIN)/python -m whyrec.demo --port $(PORT) $(if $(value DATA),--data '$(subst ','\'',$(value DATA))') $(OPTIONS)

test: compile
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadgroup --no-loadscope-reorder

# This caches Numba's kernels and Python's bytecode, which every worker would otherwise compile at once.
# A test that cannot be imported is reported by the run itself.
compile: .venv/.dev
	$(BIN)/python -m whyrec.precompile
	$(BIN)/python -m pytest --collect-only >/dev/null || true

install: .venv/.installed

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The Python client's types follow the API's schema.
client: install
	$(BIN)/python packaging/generate_client.py

# So do the pages in docs/reference.
reference: install
	$(BIN)/python packaging/generate_reference.py

# Only this needs Node. It writes the npm package to dist/.
typescript: install
	$(BIN)/python -c 'import json, service.app; print(json.dumps(service.app.create_app().openapi()))' >packaging/typescript/openapi.json
	mkdir -p dist && cd packaging/typescript && npm ci --no-audit --no-fund && npm pack --pack-destination ../../dist

bench: .venv/.bench
	$(BIN)/python -m benchmarks --data "$(or $(DATA),../shared/data)" $(if $(POSTGRES),--postgres "$(POSTGRES)") $(ONLY)

$(BIN)/python:
	@$(PYTHON) packaging/check_platform.py
	$(PYTHON) -m venv .venv

# The solver's kernels compile while the rest is being downloaded. The last step makes up for any that did not.
.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) numba scipy pydantic threadpoolctl joblib
	$(BIN)/python -m whyrec.precompile solver & $(INSTALL) --editable . && wait
	$(BIN)/python -m whyrec.precompile
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev,dask,embed]'
	@touch $@ .venv/.installed

.venv/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[bench,dask,dev,embed]'
	@touch $@ .venv/.installed

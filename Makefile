PYTHON ?= python3
BIN := .venv/bin
EDITABLE := --quiet --constraint constraints.txt --editable
# uv installs in seconds what takes pip minutes. If it fails, pip tries: only pip reads a hospital's pip settings.
install-package = $(BIN)/uv pip install --python .venv $(EDITABLE) $(1) || \
	{ echo "Trying with pip, which takes a few minutes"; $(BIN)/pip install $(EDITABLE) $(1); }
# Tests run side by side, so each gets one thread, and keeps its memory as a worker does. They start many
# processes, which cached bytecode speeds up, and often wait for them, so three run on two cores.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456 \
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --quiet --numprocesses 3 --dist worksteal

.PHONY: install demo test test-slow test-all lint wheel-check docs pictures benchmarks

install: .venv/.installed

$(BIN)/uv:
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --quiet --disable-pip-version-check --constraint constraints.txt uv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/uv
	UV_COMPILE_BYTECODE=1 $(call install-package,".[dev]")
	touch $@

# The product alone, without the extras and the development tools.
$(BIN)/apneaflow: | $(BIN)/uv
	@echo "Installing apneaflow into .venv"
	@$(call install-package,.)

# Python compiles the few modules that the demo needs as it goes, and must be free to keep them.
demo: $(BIN)/apneaflow
	@PYTHONDONTWRITEBYTECODE= $(BIN)/apneaflow demo --out demo

test: install
	$(PYTEST) -m "not slow"

test-slow: install
	$(PYTEST) -m slow

test-all: install
	$(PYTEST)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: install
	bash .ci/check-wheel

# Rewrites the reference sections from the config model and the contracts.
docs: install
	$(BIN)/python docs/reference.py

pictures: install
	$(BIN)/python docs/pictures.py

benchmarks: install
	$(call install-package,".[benchmarks]")
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.rules
	$(BIN)/python -m benchmarks.shifts
	$(BIN)/python -m benchmarks.lead_faults
	$(BIN)/python -m benchmarks.servers
	$(BIN)/python -m benchmarks.speed

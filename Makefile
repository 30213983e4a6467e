# Every target does its own set-up, in .venv or .venv-oldest.
PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest/bin
OLDEST_TORCH := $(shell sed -n 's/^ *"torch>=\([0-9.]*\)".*/\1/p' pyproject.toml)
# The tests start many processes, each of which would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-oldest test-android lint benchmark notebooks

demo: .venv/.base
	$(BIN)/ecgtorch demo --out demo

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# The oldest torch that pyproject.toml allows. The first line fails where the TorchScript tests would skip.
test-oldest: .venv-oldest/.installed
	$(OLDEST)/python -c "from torch.jit import load, save, trace"
	$(OLDEST)/pytest -m torchscript tests/contract tests/export tests/features/hrv/test_rr_windows.py tests/signal
	$(OLDEST)/ecgtorch demo --out .venv-oldest/demo
	rm -rf .venv-oldest/run
	$(OLDEST)/ecgtorch train simulated --out .venv-oldest/run

# Needs Java 17 and Maven. Builds android/target/ecgtorch-android.jar.
test-android: .venv/.dev
	$(BIN)/python -m android.prepare
	mvn --batch-mode --no-transfer-progress --file android package

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

# Stores new output in the notebooks. Check that their text still describes the pictures.
notebooks: .venv/.dev
	$(BIN)/python notebooks/refresh.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[dev]"
	touch $@ .venv/.base

.venv-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	$(OLDEST)/python -m pip install --quiet --no-compile -e ".[export,torchscript]" "torch==$(OLDEST_TORCH)" pytest sleepecg
	touch $@

# Each target sets up what it needs in .venv. PYTHON chooses the interpreter (3.11 or later).
PYTHON ?= python3
BIN := .venv/bin

.PHONY: help demo test bench instructions lint

help:
	@echo "make demo          run a trade study, save its picture, and compare NumPy with CuPy"
	@echo "make test          run the tests on NumPy and on CuPy (a GPU, or else the simulator)"
	@echo "make bench         time every job beside its peer, and list any target that is missed"
	@echo "make instructions  count the instructions in the CUDA direct sum's inner loop"
	@echo "make lint          run ruff and mypy"

$(BIN)/pip:
	$(PYTHON) -m venv .venv

demo: $(BIN)/pip
	@$(BIN)/python ci/install.py plot simulator
	$(BIN)/python examples/trade_study.py
	$(BIN)/python -m ci.demo

test: $(BIN)/pip
	@$(BIN)/python ci/install.py test simulator
	GPUARRAY_BACKEND=numpy MPLBACKEND=agg $(BIN)/python -m pytest -q --doctest-modules gpuarray --ignore gpuarray/torch.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -rfEs -n auto --maxprocesses 8 --dist worksteal tests

# Settings that pin BLAS to an older processor would handicap NumPy.
bench: $(BIN)/pip
	@$(BIN)/python ci/install.py test bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m pytest benchmarks
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks

instructions: $(BIN)/pip
	@$(BIN)/python ci/install.py bench simulator
	$(BIN)/python -m benchmarks.instructions

lint: $(BIN)/pip
	@$(BIN)/python ci/install.py lint test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

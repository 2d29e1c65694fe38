# Every target sets up what it needs in .venv, so a fresh clone needs only Python and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench figures wheel-check clean

demo: $(VENV)/.base
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.dev
	$(BIN)/python -m examples.benchmarks $(ARGS)

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --config-file .mkdocs.yml

figures: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet PyPortfolioOpt
	$(BIN)/python docs/figures/draw.py
	$(BIN)/python -m examples.benchmarks.charts

wheel-check: $(VENV)/.dev
	$(BIN)/python .ci/check_wheel.py

clean:
	rm -rf $(VENV) build dist *.egg-info

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.docs: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

# The mpich wheel brings the mpiexec that the tests of several ranks run under.
$(VENV)/.dev: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[dev,plot,mpi]" mpich
	touch $@

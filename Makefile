PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: run paper test lint bench

run: .venv/.run
	$(BIN)/snakemake --cores $(CORES)

paper: .venv/.run
	$(BIN)/snakemake --cores $(CORES) --configfile config/paper.yaml

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py $(PARTS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# cvxopt has no wheel for some platforms, and polyds works without it.
.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	$(BIN)/pip install --quiet --only-binary cvxopt --editable '.[cholmod]' \
		|| echo "CHOLMOD is not available here; SciPy's solver will be used."
	touch $@

.venv/.dev .venv/.bench: .venv/.%: .venv/.run
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: run paper test test-wheel lint bench pictures

run: .venv/.run
	$(BIN)/snakemake --cores $(CORES)

paper: .venv/.run
	$(BIN)/snakemake --cores $(CORES) --configfile config/paper.yaml

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

test-wheel: .venv/.dev
	tests/wheel.sh $(BIN)/python

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python benchmarks/run.py $(PARTS)

pictures: .venv/.dev
	$(BIN)/python docs/pictures.py --cores $(CORES) $(NAMES)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

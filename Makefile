PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmarks speed

demo: .venv/installed
	$(BIN)/cfpo-gym compare --env LinearMDP-v0 --agents cfpo,lsvi-ucb,ppo --episodes 3000 --seeds 5 --out runs/demo

test: .venv/installed
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed
	$(BIN)/python -m benchmarks

speed: .venv/installed
	$(BIN)/python -m benchmarks.speed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick format lint docs tables pictures benchmarks speed

demo: .venv/installed
	$(BIN)/cfpo-gym compare --env LinearMDP-v0 --agents cfpo-adaptive,cfpo,lsvi-ucb,ppo --episodes 3000 --seeds 5 --out runs/demo

test: .venv/installed
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

quick: .venv/installed
	$(BIN)/pytest -q @tests/quick.txt

format: .venv/installed
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

tables: .venv/installed
	$(BIN)/python -m docs.tools.tables

pictures: .venv/installed
	$(BIN)/python -m docs.tools.pictures

benchmarks: .venv/installed
	$(BIN)/python -m benchmarks $(PARTS)
	$(MAKE) tables

speed: .venv/installed
	$(BIN)/python -m benchmarks.speed $(PARTS)
	$(MAKE) tables

# __init__.py has the version, which pip copies when it installs.
.venv/installed: pyproject.toml constraints.txt cfpo_gym/__init__.py
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

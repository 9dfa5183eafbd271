PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint wheel-check leaderboard

run: .venv/.base  ## A short benchmark, without torch
	$(BIN)/ebus benchmark --agents fcfs,milp-paper,milp,general,ppo --seeds 6

test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.dev  ## mypy and import-linter need the source laid out as it is installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint
	cp -Rp ebus_gym benchmarks examples pyproject.toml build/lint && cp -Rp agents build/lint/ebus_gym
	touch build/lint/examples/__init__.py
	cd build/lint && ../../$(BIN)/mypy --cache-dir ../../.mypy_cache ebus_gym benchmarks examples
	cd build/lint && ../../$(BIN)/lint-imports --no-cache

wheel-check: .venv/.dev  ## A wheel in a clean environment, outside the checkout
	.ci/wheel-check

leaderboard: .venv/.base
	$(BIN)/python benchmarks/leaderboard.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -e ".[dev]"
	touch $@ .venv/.base

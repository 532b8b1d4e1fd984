# Each target sets up .venv first. Choose its Python with, for example, `make demo PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/bin
INSTALL_INPUTS := pyproject.toml setup.py CMakeLists.txt package.xml $(wildcard msg/* srv/* scripts/*)

# .venv has a ROS of its own, so one that the shell has sourced must stay out of it.
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH ROS_DISTRO RMW_IMPLEMENTATION
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Every node is a process, and would otherwise compile the package afresh.
unexport PYTHONDONTWRITEBYTECODE
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint clean

demo: .venv/installed
	$(BIN)/fdi run paper --out out/demo

test: lint
	$(BIN)/pytest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv build *.egg-info

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv
	touch .venv/COLCON_IGNORE

.venv/installed: $(INSTALL_INPUTS) | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: $(INSTALL_INPUTS) | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

PYTHON ?= python3
BIN := .venv/bin
PACKAGES := kernels analysis sweeps deploy cli
# Three processes suit two cores, as many tests wait on other processes.
SPREAD := -n 3 --dist worksteal
# The tests start hundreds of processes, which would each compile the source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test pytest test-servers test-slow test-oldest test-newest lint types benchmark docs gallery

demo: .venv/installed
	mkdir -p demo
	$(BIN)/transect run examples/demo.toml --store demo/demo.zarr
	$(BIN)/transect plot demo/demo.zarr --output demo/phase-diagram.png

test: lint types pytest

pytest: .venv/installed-test
	$(BIN)/pytest $(SPREAD)

# Each file starts its server once. Most of the time goes in waiting for Slurm.
test-servers: .venv/installed-test
	$(BIN)/pytest -n 2 --dist loadfile -m servers

test-slow: .venv/installed-test
	$(BIN)/pytest -n 2 -m slow

# The tests again, with every dependency at its floor in pyproject.toml, or at its latest release.
test-oldest: PINS = sed -nE '/^dependencies/,/^docs/s/.*"([a-z0-9-]+)>=([0-9.]+)".*/\1==\2/p' pyproject.toml
test-newest: PINS = true
test-oldest test-newest:
	$(PYTHON) -m venv --clear build/$@
	$(PINS) > build/$@/pins.txt
	build/$@/bin/pip install --quiet --constraint build/$@/pins.txt --editable '.[test]'
	build/$@/bin/pytest $(SPREAD)

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo

# mypy finds packages by folder name, so it is shown the checkout under the name `transect`.
types: .venv/installed-test
	mkdir -p build/typing && ln -sfn ../.. build/typing/transect
	cd build/typing && ../../$(BIN)/mypy --config-file ../../pyproject.toml $(PACKAGES:%=-p transect.%)

benchmark: .venv/installed-test
	$(BIN)/python -m benchmarks

# The site goes to build/site. A broken link or anchor fails it.
docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

gallery: .venv/installed
	$(BIN)/python docs/gallery/draw.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed-test: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable '.[test]'
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[docs]'
	touch $@

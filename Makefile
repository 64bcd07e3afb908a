PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo test test-lowest lint clean

# Installs the package and matplotlib into .venv, and unwraps the sample into demo/.
demo: $(VENV)/.with-plot
	$(BIN)/insar-unwrap run sample_data/phase.tif --coherence sample_data/coherence.tif \
		--mask sample_data/water_mask.tif -o demo/unw.tif --plot demo/unw.png

# Installs the package, its optional libraries and the test tools into .venv, and runs the tests.
test: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses 2

# The same in an environment of its own, with the oldest libraries that pyproject.toml allows.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest --numprocesses 2

lint: $(VENV)/.with-lint $(VENV)/.with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf $(VENV) demo build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra that is installed.
$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

$(LOWEST)/.installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: \
		--requirements pyproject.toml --extra test
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-deps --editable .
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint clean

demo: $(VENV)/.with-plot
	$(BIN)/insar-unwrap run sample_data/phase.tif --coherence sample_data/coherence.tif \
		--mask sample_data/water_mask.tif -o demo/unw.tif --plot demo/unw.png

test: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses 2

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

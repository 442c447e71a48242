PYTHON ?= python3
# Two environments, so that the demo never waits for torch.
DEV := .venv
DEMO := .venv-demo

export ORT_DISABLE_TELEMETRY := 1

.PHONY: demo test lint docs bench deb

demo: $(DEMO)/installed
	$(DEMO)/bin/flexedge demo $(ARGS)

test: $(DEV)/installed
	$(DEV)/bin/pytest --numprocesses auto --dist worksteal $(ARGS)

lint: $(DEV)/installed
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports

docs: $(DEV)/installed
	$(DEV)/bin/python tests/support/settings_page.py > docs/settings.md
	$(DEV)/bin/python -m flexedge.messages.schemas docs/schemas

bench: $(DEV)/installed
	$(DEV)/bin/python tests/bench/footprint.py
	$(DEV)/bin/python tests/bench/long_run.py

deb:
	$(PYTHON) deploy/build_deb.py $(ARGS)

$(DEMO)/installed: pyproject.toml
	$(PYTHON) -m venv $(DEMO)
	$(DEMO)/bin/pip install --quiet --no-compile --editable '.[demo]'
	touch $@

$(DEV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(DEV)
	$(DEV)/bin/pip install --quiet --constraint constraints.txt --editable '.[demo,export,dev]'
	touch $@

PYTHON ?= python3
# Two environments, so that the demo never waits for torch.
DEV := .venv
DEMO := .venv-demo
# Home Assistant needs a newer Python than Debian has.
HASS := .venv-home-assistant

export ORT_DISABLE_TELEMETRY := 1

.PHONY: demo test test-home-assistant lint docs bench deb

demo: $(DEMO)/installed
	$(DEMO)/bin/flexedge demo $(ARGS)

test: $(DEV)/installed
	$(DEV)/bin/pytest --numprocesses auto --dist worksteal $(ARGS)

# In a network namespace with only loopback, so that Home Assistant can reach no other host.
test-home-assistant: $(HASS)/installed $(DEV)/installed
	unshare --net $(if $(filter 0,$(shell id -u)),,--map-root-user) sh -c \
		'ip link set lo up && exec "$$@"' sh \
		$(DEV)/bin/pytest tests/home_assistant/check_home_assistant.py $(ARGS)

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

$(HASS)/installed: tests/home_assistant/requirements.txt
	@command -v micromamba >/dev/null || { \
		echo "micromamba is not on PATH. Install it: it fetches Python 3.14 for Home Assistant." >&2; \
		exit 1; }
	rm -rf $(HASS)
	micromamba create --yes --quiet --prefix $(CURDIR)/$(HASS) \
		--override-channels --channel conda-forge 'python>=3.14.2,<3.15' pip
	$(HASS)/bin/python -m pip install --quiet --no-compile --root-user-action ignore \
		--requirement $<
	touch $@

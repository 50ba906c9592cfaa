PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)/oldest
HASS ?= $(VENV)/hass
HASS_PYTHON ?= python3.13
# An editable install copies the facade, so a change to it needs a new install.
PACKAGING := pyproject.toml launch/facade/__init__.py
# The tests that lean most on the libraries, and wait least on clocks and processes.
QUICK := tests/protocol --ignore tests/protocol/test_javascript.py tests/customer_node \
	$(addprefix tests/lse_node/test_,history.py meter_files.py monitor.py optimality.py) \
	$(addprefix tests/launch/test_,api.py cases.py facade.py policies.py report.py)

.PHONY: demo javascript test test-oldest test-hass lint

demo: $(VENV)/.installed
	$(BIN)/flexpact simulate

# The JavaScript customer's packages, without which its tests are skipped. Node finds them here,
# and their own pages stay out of the manual.
javascript:
	npm install --prefix . --no-save --no-package-lock --no-audit --no-fund --ignore-scripts \
		--install-links ./docs/javascript

# Tests start hundreds of processes. Under PYTHONDONTWRITEBYTECODE, each would compile the source.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q protocol customer_node lse_node launch
	$(BIN)/pytest -n 4

test-oldest: $(OLDEST)/.installed
	$(OLDEST)/bin/pytest -n 4 $(QUICK)

# A real Home Assistant, on Linux, in a network namespace that has only loopback. The inner
# namespace gives the user back their own id, since mosquitto run as root would change user.
test-hass: $(VENV)/.installed-dev $(HASS)/.installed
	HASS_BIN=$(abspath $(HASS))/bin unshare --map-root-user --net sh -c "ip link set lo up && \
		unshare --map-user=$$(id -u) $(BIN)/pytest -s tests/home_assistant/check_blueprint.py"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: $(PACKAGING) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(PACKAGING) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

$(HASS)/.installed:
	$(HASS_PYTHON) -m venv $(HASS)
	$(HASS)/bin/python -m pip install --quiet homeassistant==2026.2.3 paho-mqtt==2.1.0
	touch $@

# Every lower bound in pyproject.toml becomes a pin.
$(OLDEST)/.installed: $(PACKAGING)
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '[A-Za-z0-9_.-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/pins.txt --editable '.[test]'
	touch $@

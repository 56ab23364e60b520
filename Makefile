# Every target sets up what it needs, at the versions in constraints.txt.
#
#   make run          fly the default scenario; ARGS="paper-eight --seed 3" goes to `sttr-sitl run`
#   make test         lint and test; ARGS goes to pytest
#   make test-torch   the tests that need torch, in an environment of their own (6 GB)
#   make test-lowest  the tests with every dependency at its lower bound, in an environment of their own
#   make reference    regenerate the JSON Schema, and the references of the scenario and onboard keys

PYTHON ?= python3
WORKERS ?= 2
BIN := .venv/bin
PINS := pyproject.toml constraints.txt
# Most modules are never imported, so each is compiled on its first use, and must then stay compiled.
unexport PYTHONDONTWRITEBYTECODE
PIP := -m pip install --quiet --disable-pip-version-check --no-compile
INSTALL := $(PIP) --constraint constraints.txt --editable
GL_PACKAGES := libegl1 libegl-mesa0 libgl1 libgl1-mesa-dri

# Installs those of the Debian packages $(1) that are missing. Does nothing on a system without apt.
define apt_install
command -v apt-get >/dev/null || exit 0; \
missing=$$(for p in $(1); do dpkg-query -Wf '$${Status}' $$p 2>/dev/null | grep -q 'ok installed' || echo $$p; done); \
[ -n "$$missing" ] || exit 0; \
echo Installing $$missing; \
sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
$$sudo apt-get update -qq || echo "Carrying on with the package lists as they are"; \
$$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $$missing
endef

.PHONY: run test lint test-torch test-lowest reference gl browser

run: gl .venv/.run
	$(BIN)/sttr-sitl run $(ARGS)

test: gl lint
	$(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-torch: gl .venv-torch/.torch
	.venv-torch/bin/pytest -m torch $(ARGS)

test-lowest: gl .venv-lowest/.lowest
	.venv-lowest/bin/pytest --numprocesses $(WORKERS) --dist loadfile $(ARGS)

reference: .venv/.run
	$(BIN)/python -m scripts.generate_reference

gl:
	@$(call apt_install,$(GL_PACKAGES))

browser:
	@{ command -v chromium || command -v chromium-browser || command -v google-chrome; } >/dev/null \
		|| { $(call apt_install,chromium); }

.venv/bin/pip .venv-torch/bin/pip .venv-lowest/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || { $(call apt_install,$(notdir $(PYTHON))-venv); }
	$(PYTHON) -m venv $(@:/bin/pip=)

.venv/.run: $(PINS) | .venv/bin/pip
	$(BIN)/python $(INSTALL) .
	@touch $@

.venv/.dev: $(PINS) | .venv/bin/pip
	$(BIN)/python $(INSTALL) '.[cluster,dev,ros]'
	@touch $@ .venv/.run

.venv-torch/.torch: $(PINS) | .venv-torch/bin/pip
	.venv-torch/bin/python $(INSTALL) '.[cluster,dev,ros,torch]'
	@touch $@

.venv-lowest/.lowest: pyproject.toml scripts/lower_bounds.py | .venv-lowest/bin/pip
	.venv-lowest/bin/python scripts/lower_bounds.py > .venv-lowest/bounds.txt
	.venv-lowest/bin/python $(PIP) --only-binary :all: --constraint .venv-lowest/bounds.txt --editable '.[cluster,dev,ros]'
	@touch $@

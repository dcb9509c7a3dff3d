# Every target works in a virtual environment of its own, which it makes when it has to.
PYTHON ?= python3
VENV ?= .venv
SCENARIO ?= config/scenarios/fixed_2.yaml

BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py requirements.txt package.xml CMakeLists.txt $(shell \
	find bolo_ros launch config msg action resource -type f -not -path '*/__pycache__/*' \
	-not -path 'bolo_ros/msg/*' -not -path 'bolo_ros/action/*' -not -name '*.so')

.PHONY: demo test install develop clean

# Install, and fly one mission into a new folder in runs/.
demo: install
	$(BIN)/bolo mission $(SCENARIO)

# Install, and run every check. The tests import the installed wheel, not the source folder.
test: $(VENV)/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cd $(VENV) && bin/lint-imports --config $(CURDIR)/pyproject.toml
	$(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile $(PYTEST_ARGS)

install: $(VENV)/installed

# Install so that edits to Python take effect at once. Run it again after changing msg/ or launch/.
develop: | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[test,jsbsim]'
	rm -f $(VENV)/installed $(VENV)/installed-for-tests

clean:
	rm -rf $(VENV) build bolo_ros/msg bolo_ros/action bolo_ros/*.so

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed-for-tests: EXTRAS := [test,jsbsim]
$(VENV)/installed $(VENV)/installed-for-tests: $(SOURCES) | $(BIN)/pip
	@echo "Building bolo_ros and its messages. This takes a minute or two."
	$(BIN)/pip install --quiet '.$(EXTRAS)'
	touch $@ $(VENV)/installed

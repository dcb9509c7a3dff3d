# Every target works in a virtual environment of its own, which it makes when it has to.
PYTHON ?= python3
VENV ?= .venv
SCENARIO ?= config/scenarios/real_sea.yaml

BIN := $(VENV)/bin
JAZZY := $(VENV)-jazzy
LOCK := requirements.lock
TEST_EXTRAS := test,jsbsim,dask,ulog
INSTALL := pip install --quiet --constraint $(LOCK)
PARALLEL := --numprocesses auto --maxprocesses 8 --dist loadfile
# Without NumPy's vector code a sine has another last bit, as it has on another processor.
OTHER_PROCESSOR := NPY_DISABLE_CPU_FEATURES=X86_V3,X86_V4,AVX512_ICL,AVX512_SPR
GENERATED := bolo_ros/msg bolo_ros/srv bolo_ros/action
SOURCES := pyproject.toml setup.py requirements.txt $(LOCK) package.xml CMakeLists.txt $(shell \
	find bolo_ros launch config msg srv action resource -type f -not -path '*/__pycache__/*' \
	$(GENERATED:%=-not -path '%/*') -not -name '*.so')
BUILD_REQUIREMENTS := import tomli; \
	print('pip>=25.3', *tomli.load(open('pyproject.toml', 'rb'))['build-system']['requires'], sep='\n')

.PHONY: demo test test-jazzy install develop lock clean

# Install, and fly one mission into a new folder in runs/.
demo: install
	$(BIN)/bolo mission $(SCENARIO)

# Install, and run every check. The tests import the installed wheel, not the source folder.
test: $(VENV)/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cd $(VENV) && bin/lint-imports --config $(CURDIR)/pyproject.toml
	$(BIN)/pytest $(PARALLEL) $(PYTEST_ARGS)
	$(OTHER_PROCESSOR) $(BIN)/pytest $(PARALLEL) test/planning test/guidance $(PYTEST_ARGS)

# Run the node tests on Jazzy's rclpy, in place of Kilted's.
test-jazzy: $(JAZZY)/installed-for-tests
	$(JAZZY)/bin/pytest $(PARALLEL) test/nodes $(PYTEST_ARGS)

install: $(VENV)/installed

# Install so that edits to Python take effect at once. Run it again after changing msg/ or launch/.
develop: $(VENV)/pip-is-locked
	$(BIN)/$(INSTALL) --build-constraint $(LOCK) --editable '.[$(TEST_EXTRAS)]'
	rm -f $(VENV)/installed $(VENV)/installed-for-tests

# Renew the lock, for every Python at once. `make lock UPGRADE=` only adds what it lacks.
UPGRADE ?= --upgrade
lock: | $(BIN)/pip
	$(BIN)/pip install --quiet uv tomli
	$(BIN)/python -c "$(BUILD_REQUIREMENTS)" | \
	$(BIN)/uv pip compile --quiet $(UPGRADE) - pyproject.toml --extra $(TEST_EXTRAS) \
		--universal --python-version 3.10 --no-annotate --custom-compile-command 'make lock' \
		--output-file $(LOCK)

clean:
	rm -rf $(VENV) $(JAZZY) build $(GENERATED) bolo_ros/*.so

$(BIN)/pip $(JAZZY)/bin/pip:
	$(PYTHON) -m venv $(@:/bin/pip=)

# The pip that comes with Python may be too old to keep the build's own requirements to the lock.
$(VENV)/pip-is-locked: $(LOCK) | $(BIN)/pip
	$(BIN)/$(INSTALL) --upgrade pip
	touch $@

$(VENV)/installed-for-tests: EXTRAS := [$(TEST_EXTRAS)]
$(VENV)/installed $(VENV)/installed-for-tests: $(SOURCES) $(VENV)/pip-is-locked
	@echo "Building bolo_ros and its messages. This takes a minute or two."
	$(BIN)/$(INSTALL) --build-constraint $(LOCK) '.$(EXTRAS)'
	touch $@ $(VENV)/installed

# The package asks for Kilted's wheels, so here its requirements are installed apart from it.
# It is built from a copy, as CMake refuses headers of an environment inside the source folder.
$(JAZZY)/installed-for-tests: $(SOURCES) test/jazzy.txt | $(JAZZY)/bin/pip
	grep -v '^ros-' $(LOCK) > $(JAZZY)/$(LOCK)
	$(JAZZY)/bin/pip install --quiet --constraint $(JAZZY)/$(LOCK) \
		--requirement requirements.txt --requirement test/jazzy.txt
	@rm -rf $(JAZZY)/source && mkdir $(JAZZY)/source && cp --parents $(SOURCES) $(JAZZY)/source
	$(JAZZY)/bin/pip install --quiet --no-deps --no-build-isolation $(abspath $(JAZZY))/source
	touch $@

# Each target sets up .venv first. For another Python or ROS distribution:
#   make test VENV=.venv-kilted PYTHON=python3.12 DISTRO=kilted
PYTHON = python3
DISTRO = jazzy
VENV = .venv
INPUT = blocks
OUT = out/demo
BIN := $(VENV)/bin

# Paths reach the shell as variables, so that spaces and quotes in them stay text.
override INPUT := $(value INPUT)
export INPUT OUT
# A sourced ROS installation, or another environment's wheels, must not mix with these.
unexport PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifneq ($(ROS_DISTRO)$(_ROS_WHEELS_BOOTSTRAP_COMPLETE),)
unexport LD_LIBRARY_PATH
endif

# Python compiles what it imports, once: pip would spend a third of the install on all the rest.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint benchmark install clean

demo: install
	$(BIN)/cord team "$$INPUT" --delay 1:3 --loss 0.1 --out "$$OUT" $(if $(ROBOTS),--robots $(ROBOTS))

# Tests of live nodes mostly wait, so three workers suit two cores.
test: lint
	$(BIN)/pytest -n 3 --dist worksteal

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/python -m benchmarks $(if $(filter-out 0,$(QUICK)),--quick)

install: $(VENV)/installed

# Editable, so that only the messages, src/ and the build files call for another build.
$(VENV)/installed: setup.py pyproject.toml CMakeLists.txt package.xml \
		$(wildcard msg/*.msg srv/*.srv src/* cmake/*.cmake cmake/tf2_msgs/*.*)
	@echo "Installing into $(VENV) and building: about two minutes"
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@CORD_ROS_DISTRO=$(DISTRO) PIP_COMPILE=0 $(BIN)/pip install --editable ".[test]" \
		>$(VENV)/install.log 2>&1 \
		|| { tail -n 60 $(VENV)/install.log; echo "The whole log is $(VENV)/install.log"; exit 1; }
	@$(BIN)/python -c "import cord_ros.cli.team, cord_ros.ros.node.node, matplotlib.figure"
	@touch $@

clean:
	rm -rf $(VENV) build dist cord_ros.egg-info

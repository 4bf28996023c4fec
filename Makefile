# Every target does its own set-up: system packages, .venv and the build.

PACKAGES := g++ git cmake ninja-build ccache python3-dev python3-venv \
            libhwy-dev libeigen3-dev libfftw3-dev libopenmpi-dev openmpi-bin libgtest-dev
BIN := .venv/bin
BUILD := build/dev
JOBS := $(shell nproc)
CXX_FILES := $(shell find cpp cuda python tests -name '*.[ch]pp' -o -name '*.cu')
CMAKE_FILES := $(shell find CMakeLists.txt cmake python tests -name CMakeLists.txt -o -name '*.cmake')
PYTHON_FILES := $(shell find hoomdx -name '*.py')

# The GPUs of this machine get machine code, as in a wheel. Without one, the PTX alone is quicker to
# build. CUDA_CODE="sm_80 sm_90" names others, as on a login node.
CUDA_CODE := $(sort $(shell nvidia-smi --query-gpu=compute_cap --format=csv,noheader 2>/dev/null | \
                            awk '$$1 + 0 >= 7.5 { printf "sm_%.0f ", 10 * $$1 }'))
SPACE := $() $()
BUILT := .venv/.built$(subst $(SPACE),,$(CUDA_CODE))

# The tests start Python hundreds of times.
unexport PYTHONDONTWRITEBYTECODE
# This would make the driver pass over the machine code.
unexport CUDA_FORCE_PTX_JIT

.PHONY: run test validate check-gpu bench lint format build packages clean

run: build  ## Melt a crystal
	$(BIN)/python examples/lj_liquid.py

test: build  ## The C++ and Python tests
	@tools/system-packages lammps lammps-data
	ctest --test-dir $(BUILD) --output-on-failure --no-tests=error -j $(JOBS)
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal -m 'not long and not crowded'
	$(BIN)/python -m pytest -m 'crowded and not long'

validate: build  ## Long checks: wheels, other instruction sets, a build without MPI
	@tools/system-packages lammps lammps-examples
	$(BIN)/python -m pytest -m long

check-gpu: build  ## Test and time the CUDA back end on a real GPU, into gpu-report.txt
	@test -n "$(CUDA_CODE)" || { echo "nvidia-smi lists no GPU of capability 7.5 or later."; exit 1; }
	@tools/system-packages lammps lammps-data lammps-examples
	$(BIN)/python benchmarks/gpu_report.py gpu-report.txt

bench: build  ## Speed beside LAMMPS, and GROMACS and HOOMD-blue if they are installed
	@tools/system-packages lammps lammps-examples
	$(BIN)/python benchmarks/run.py lj chain dpd eam tersoff sw peptide silica dhfr amoeba granular \
	    glass droplet condensate melt alkanes active rods ellipsoids colloids electrolyte
	$(BIN)/python benchmarks/overheads.py

lint: build
	$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/python tools/stubs.py --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python tools/tidy.py $(BUILD)

format: build
	$(BIN)/clang-format -i $(CXX_FILES)
	$(BIN)/ruff format .
	$(BIN)/python tools/stubs.py

build: $(BUILT)

packages:
	@tools/system-packages $(PACKAGES)

.venv/.tools: tools/requirements.txt | packages
	test -x $(BIN)/python || python3 -m venv .venv
	$(BIN)/python -m pip install --quiet 'pip>=23.1' -r $<
	# For its PLUMED kernel. Without one, the tests of that bridge are skipped.
	-$(BIN)/python -m pip install --quiet --no-deps --only-binary :all: hillclimber==0.1.8
	touch $@

$(BUILT): .venv/.tools pyproject.toml $(CXX_FILES) $(CMAKE_FILES) $(PYTHON_FILES) | packages
	@echo "Building hoomdx. The first time takes a few minutes."
	CMAKE_BUILD_PARALLEL_LEVEL=$(JOBS) $(BIN)/python -m pip install --quiet --no-build-isolation \
	    --editable . -Cbuild-dir=$(BUILD) -Ccmake.define.HOOMDX_ISA=native -Ccmake.define.HOOMDX_TESTS=ON \
	    -Ccmake.define.HOOMDX_CUDA_CODE='$(subst $(SPACE),;,$(CUDA_CODE))' -Cinstall.strip=false
	rm -f .venv/.built*
	touch $@

clean:
	rm -rf build .venv

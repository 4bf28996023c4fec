# Finds the libraries. A missing one stops the configuration with the name of its package.

function(require found what debian fedora)
  if(NOT ${found})
    message(FATAL_ERROR "hoomdx needs ${what}. Install the package ${debian} (Debian, Ubuntu) "
                        "or ${fedora} (Fedora). ${ARGN}")
  endif()
endfunction()

# Only Highway's headers are used: each engine module is compiled for one instruction set.
find_path(HIGHWAY_INCLUDE_DIR hwy/highway.h)
require(HIGHWAY_INCLUDE_DIR "the Highway SIMD library" libhwy-dev highway-devel)

find_package(Eigen3 QUIET NO_MODULE)
require(Eigen3_FOUND "Eigen 3.4 or later" libeigen3-dev eigen3-devel)

find_package(OpenMP QUIET COMPONENTS CXX)
require(OpenMP_CXX_FOUND "OpenMP, which comes with GCC" libomp-dev libomp-devel)

add_library(fftw INTERFACE)
find_path(FFTW_INCLUDE_DIR fftw3.h)
require(FFTW_INCLUDE_DIR "FFTW" libfftw3-dev fftw-devel)
target_include_directories(fftw SYSTEM INTERFACE ${FFTW_INCLUDE_DIR})
foreach(name IN ITEMS fftw3 fftw3f)
  find_library(${name}_LIBRARY ${name})
  require(${name}_LIBRARY "FFTW in both precisions" libfftw3-dev fftw-devel)
  target_link_libraries(fftw INTERFACE ${${name}_LIBRARY})
endforeach()

if(HOOMDX_MPI)
  set(MPI_CXX_SKIP_MPICXX ON)
  find_package(MPI QUIET COMPONENTS CXX)
  require(MPI_CXX_FOUND "MPI" libopenmpi-dev openmpi-devel
          "To build without MPI, pass -C cmake.define.HOOMDX_MPI=OFF to pip.")
endif()

if(HOOMDX_CUDA)
  require(CUDAToolkit_FOUND "CUDA 13 or later for GPUs" cuda-toolkit-13 cuda-toolkit-13
          "To build without CUDA, pass -C cmake.define.HOOMDX_CUDA=OFF to pip.")
endif()

if(HOOMDX_PYTHON)
  find_package(Python 3.10 QUIET COMPONENTS Interpreter Development.Module)
  require(Python_FOUND "the headers of Python 3.10 or later" python3-dev python3-devel)
  find_package(pybind11 3 QUIET CONFIG)
  if(NOT pybind11_FOUND)
    message(FATAL_ERROR "hoomdx needs pybind11 3 or later. Install it with: pip install pybind11")
  endif()
endif()

if(HOOMDX_TESTS)
  find_package(GTest QUIET)
  require(GTest_FOUND "GoogleTest for its tests" libgtest-dev gtest-devel)
endif()

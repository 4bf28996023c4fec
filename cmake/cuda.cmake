# The CUDA engine: the sources of cpp/, compiled by nvcc against the back end in cuda/.

# All machine code is made from one PTX, which later GPUs compile and the simulator executes.
set(HOOMDX_CUDA_CODE "sm_75;sm_80;sm_86;sm_89;sm_90;sm_100;sm_120" CACHE STRING
    "GPUs that get machine code; others compile the PTX when it is first used")
string(JOIN "," code compute_75 ${HOOMDX_CUDA_CODE})
set(CMAKE_CUDA_ARCHITECTURES OFF)
set(CMAKE_CUDA_STANDARD 20)
set(CMAKE_CUDA_RUNTIME_LIBRARY Shared)
set(CMAKE_CUDA_VISIBILITY_PRESET hidden)
set(CMAKE_CUDA_COMPILER_LAUNCHER ${CMAKE_CXX_COMPILER_LAUNCHER})
set(CMAKE_CUDA_COMPILER ${CUDAToolkit_NVCC_EXECUTABLE})
enable_language(CUDA)
set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)  # unknown to CMake 3.25.1
set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
string(APPEND CMAKE_CUDA_FLAGS " -arch=compute_75 -code=${code} --no-compress --extended-lambda"
       " --expt-relaxed-constexpr --prec-div=false --prec-sqrt=false -Werror=cross-execution-space-call")
# CCCL 3.3.0 to 3.3.3 launch a scan before the previous kernel has ended, and the wait that goes with
# that is not in compute_75 code: https://github.com/NVIDIA/cccl/issues/9134
string(APPEND CMAKE_CUDA_FLAGS " -DCCCL_DISABLE_PDL")

# nvcc spends ten seconds on the headers of every file, so it is given a few large ones: one for
# each large family of forces, and one for the rest.
file(GLOB cuda_sources CONFIGURE_DEPENDS cuda/*.cpp cuda/algorithms.cu cuda/probe.cu)
file(GLOB list_sources CONFIGURE_DEPENDS cuda/*.cu)
list(REMOVE_ITEM list_sources ${cuda_sources})
foreach(source IN LISTS engine_sources list_sources)
  set(unit core)
  if(source MATCHES "/cpp/force/(pair|manybody|amoeba|aniso)/[^/]*$")
    set(unit ${CMAKE_MATCH_1})
  elseif(source MATCHES "/cpp/(force/(bonded|formula|ewald|sampling|granular)|constrain)/[^/]*$")
    set(unit molecular)
  elseif(source MATCHES "/cpp/(integrate|run|measure)/[^/]*$")
    set(unit run)
  endif()
  list(APPEND units ${unit})
  string(APPEND includes_${unit} "#include \"${source}\"\n")
endforeach()
list(REMOVE_DUPLICATES units)
foreach(unit IN LISTS units)
  file(CONFIGURE OUTPUT cuda/${unit}.cu CONTENT "${includes_${unit}}")
  list(APPEND cuda_sources ${PROJECT_BINARY_DIR}/cuda/${unit}.cu)
endforeach()

add_library(cuda_engine STATIC ${cuda_sources})
target_include_directories(cuda_engine PUBLIC cuda)
target_link_libraries(cuda_engine PUBLIC base CUDA::cudart CUDA::cufft)
if(HOOMDX_PYTHON)
  add_engine_module(_cuda python/cuda.cpp cuda_engine)
endif()

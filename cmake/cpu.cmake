# One CPU engine, and one module, for each instruction set. Python loads the best that runs.

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(flags_native -march=native)
  set(flags_avx512 -march=x86-64-v4)
  set(flags_avx2 -march=x86-64-v3)
  set(flags_baseline -march=x86-64-v2)
else()
  set(flags_native -mcpu=native)
  set(flags_baseline "")
endif()

file(GLOB cpu_sources CONFIGURE_DEPENDS cpp/cpu/*.cpp)
foreach(isa IN LISTS HOOMDX_ISA)
  if(NOT DEFINED flags_${isa})
    message(FATAL_ERROR "HOOMDX_ISA has ${isa}, which is not an instruction set of this processor.")
  endif()
  add_library(cpu_${isa} STATIC ${engine_sources} ${cpu_sources})
  target_include_directories(cpu_${isa} PUBLIC cpp/cpu)
  target_include_directories(cpu_${isa} SYSTEM PUBLIC ${HIGHWAY_INCLUDE_DIR})
  target_compile_options(cpu_${isa} PUBLIC ${flags_${isa}} -ffp-contract=fast)
  # Packs are members of structs, which SVE's vectors of unknown size cannot be.
  target_compile_definitions(cpu_${isa} PUBLIC HWY_COMPILE_ONLY_STATIC HWY_DISABLE_PCLMUL_AES
    "HWY_DISABLED_TARGETS=(HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")
  target_link_libraries(cpu_${isa} PUBLIC base fftw OpenMP::OpenMP_CXX)
  if(HOOMDX_PYTHON)
    add_engine_module(_cpu_${isa} python/cpu.cpp cpu_${isa})
  endif()
endforeach()

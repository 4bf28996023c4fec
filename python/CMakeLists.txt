pybind11_add_module(_base NO_EXTRAS base.cpp dlpack.cpp)
target_link_libraries(_base PRIVATE base)
target_compile_options(_base PRIVATE -O1)
install(TARGETS _base DESTINATION hoomdx/_engine)

add_library(bindings OBJECT state.cpp neighbor.cpp force.cpp integrate.cpp run.cpp)
target_link_libraries(bindings PUBLIC base pybind11::module)
target_compile_options(bindings PRIVATE -O1)
set_target_properties(bindings PROPERTIES UNITY_BUILD ON)  # pybind11 is slow to instantiate

function(add_engine_module name source engine)
  pybind11_add_module(${name} NO_EXTRAS ${source})
  target_compile_options(${name} PRIVATE -O1)
  target_compile_definitions(${name} PRIVATE HX_MODULE=${name})
  target_link_libraries(${name} PRIVATE bindings ${engine})
  install(TARGETS ${name} DESTINATION hoomdx/_engine)
endfunction()

find_package(Git QUIET)
foreach(fact IN ITEMS "git_sha1;HEAD" "git_branch;--abbrev-ref;HEAD")
  list(POP_FRONT fact name)
  execute_process(COMMAND ${GIT_EXECUTABLE} rev-parse ${fact} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
                  OUTPUT_VARIABLE ${name} OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endforeach()
string(TIMESTAMP compile_date "%Y-%m-%d")
file(CONFIGURE OUTPUT _build.txt CONTENT [[
version=@PROJECT_VERSION@
git_sha1=@git_sha1@
git_branch=@git_branch@
compile_date=@compile_date@
compile_flags=ISA=@HOOMDX_ISA@ MPI=@HOOMDX_MPI@ CUDA=@HOOMDX_CUDA@ @CMAKE_BUILD_TYPE@
cxx_compiler=@CMAKE_CXX_COMPILER_ID@ @CMAKE_CXX_COMPILER_VERSION@
cuda_version=@CUDAToolkit_VERSION@
source_dir=@PROJECT_SOURCE_DIR@
build_dir=@PROJECT_BINARY_DIR@
]] @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/_build.txt DESTINATION hoomdx/_engine)

include(GoogleTest)

foreach(isa IN LISTS HOOMDX_ISA)
  add_executable(test_cpu_${isa} test_autotuner.cpp test_base.cpp test_backend.cpp test_decomposition.cpp)
  target_link_libraries(test_cpu_${isa} PRIVATE cpu_${isa} GTest::gtest_main)
  gtest_discover_tests(test_cpu_${isa} TEST_PREFIX ${isa}. DISCOVERY_MODE PRE_TEST)
endforeach()

if(HOOMDX_CUDA)
  add_executable(test_cuda test_cuda.cu)
  target_link_libraries(test_cuda PRIVATE cuda_engine GTest::gtest_main)
  add_test(NAME cuda.simulated COMMAND ${simulate} $<TARGET_FILE:test_cuda>)
  set_tests_properties(cuda.simulated PROPERTIES ENVIRONMENT PTXSIM_SHUFFLE=1)
endif()

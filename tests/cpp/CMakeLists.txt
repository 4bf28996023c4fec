include(GoogleTest)

foreach(isa IN LISTS HOOMDX_ISA)
  add_executable(test_cpu_${isa} test_base.cpp test_backend.cpp test_decomposition.cpp)
  target_link_libraries(test_cpu_${isa} PRIVATE cpu_${isa} GTest::gtest_main)
  gtest_discover_tests(test_cpu_${isa} TEST_PREFIX ${isa}. DISCOVERY_MODE PRE_TEST)
endforeach()

// The tests of the back end's interface, on the CUDA back end.
#include "test_backend.cpp"  // NOLINT(bugprone-suspicious-include)

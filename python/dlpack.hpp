// Sharing arrays with other libraries.
#pragma once

#include "bindings.hpp"

namespace hx::python {

void bind_dlpack(py::module_& m);

}  // namespace hx::python

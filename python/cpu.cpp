// The CPU engine module. The build names it after its instruction set.
#include <hwy/highway.h>

#include "bindings.hpp"
#include "cpu/threads.hpp"

namespace hx::python {

PYBIND11_MODULE(HX_MODULE, module) {
    bind_engine(module);
    module.def("set_threads", &cpu::set_threads);
    module.attr("simd") = hwy::TargetName(HWY_STATIC_TARGET);
}

}  // namespace hx::python

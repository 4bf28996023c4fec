// Capsules of the DLPack protocol, by which PyTorch and other libraries share an array.
// The layouts and the rules of ownership: https://dmlc.github.io/dlpack/latest/python_spec.html
#include "dlpack.hpp"

#include <bit>
#include <optional>

namespace hx::python {
namespace {

struct DLTensor {
    void* data;
    std::int32_t device_type, device_id, dimensions;
    std::uint8_t type_code, bits;
    std::uint16_t lanes;
    std::int64_t *shape, *strides;
    std::uint64_t byte_offset;
};

/// The form before version 1.0, which has no flags.
struct Unversioned {
    static constexpr const char* name = "dltensor";

    DLTensor tensor;
    void* context;
    void (*deleter)(Unversioned*);
};

struct Versioned {
    static constexpr const char* name = "dltensor_versioned";

    std::uint32_t major = 1, minor = 0;
    void* context;
    void (*deleter)(Versioned*);
    std::uint64_t flags;
    DLTensor tensor;
};

/// All that must last until the consumer calls the deleter.
template <class Managed>
struct Export {
    Managed managed;
    std::vector<std::int64_t> shape, strides;
    py::object owner;

    /// A consumer may call this from any thread, or after Python has ended.
    static void release(Managed* managed) {
        if (Py_IsInitialized() == 0) return;
        const py::gil_scoped_acquire lock;
        const py::error_scope pending;
        delete static_cast<Export*>(managed->context);
    }

    /// A consumer renames the capsule when it takes over the tensor.
    static void release_if_unused(PyObject* capsule) {
        if (PyCapsule_IsValid(capsule, Managed::name) == 0) return;
        release(static_cast<Managed*>(PyCapsule_GetPointer(capsule, Managed::name)));
    }
};

template <class Managed>
py::capsule capsule_of(Managed managed, const DLTensor& tensor,
                       const std::vector<std::int64_t>& shape, const py::object& owner) {
    std::vector<std::int64_t> strides(shape.size(), 1);
    for (std::size_t k = shape.size(); k > 1; --k) strides[k - 2] = strides[k - 1] * shape[k - 1];
    auto* held = new Export<Managed>{managed, shape, strides, owner};
    held->managed.tensor = tensor;
    held->managed.tensor.dimensions = static_cast<std::int32_t>(shape.size());
    held->managed.tensor.shape = held->shape.data();
    held->managed.tensor.strides = held->strides.data();
    held->managed.context = held;
    held->managed.deleter = Export<Managed>::release;
    return py::capsule(&held->managed, Managed::name, Export<Managed>::release_if_unused);
}

/// Describes a contiguous array that `owner` keeps alive. Without flags it is Unversioned.
py::capsule dlpack_capsule(const py::object& owner, std::uintptr_t address,
                           std::pair<int, int> device, const py::dtype& type,
                           const std::vector<std::int64_t>& shape,
                           std::optional<std::uint64_t> flags) {
    const std::size_t code = std::string_view("iuf").find(type.kind());
    if (code == std::string_view::npos) throw py::buffer_error("DLPack cannot take this type.");
    DLTensor tensor{};
    tensor.data = std::bit_cast<void*>(address);
    std::tie(tensor.device_type, tensor.device_id) = device;
    tensor.type_code = static_cast<std::uint8_t>(code);
    tensor.bits = static_cast<std::uint8_t>(8 * type.itemsize());
    tensor.lanes = 1;
    if (!flags) return capsule_of(Unversioned{}, tensor, shape, owner);
    Versioned managed{};
    managed.flags = *flags;
    return capsule_of(managed, tensor, shape, owner);
}

}  // namespace

void bind_dlpack(py::module_& m) {
    m.def("dlpack_capsule", dlpack_capsule, "owner"_a, "address"_a, "device"_a, "dtype"_a,
          "shape"_a, "flags"_a);
}

}  // namespace hx::python

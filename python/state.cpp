#include "bindings.hpp"
#include "run/engine.hpp"

namespace hx::python {
namespace {

/// The first `rows` elements as bytes, which Python views with the right type.
py::array_t<std::uint8_t> to_host(const RawArray& array, std::size_t rows) {
    py::array_t<std::uint8_t> bytes({rows, array.element_bytes()});
    backend::download(bytes.mutable_data(), array.data(), bytes.size());
    return bytes;
}

void upload(RawArray& array, const py::array& values) {
    const bool contiguous = (values.flags() & py::array::c_style) != 0;
    if (!contiguous || static_cast<std::size_t>(values.nbytes()) > array.bytes()) {
        throw std::invalid_argument("The values do not fit the array.");
    }
    backend::upload(array.data(), values.data(), values.nbytes());
}

void assign(RawArray& to, const RawArray& from) {
    backend::copy(to.data(), from.data(), std::min(to.bytes(), from.bytes()));
}

}  // namespace

void bind_state(py::module_& m) {
    engine_class<Autotuner>(m, "Autotuner")
        .def_property("parameters", &Autotuner::parameters, &Autotuner::fix)
        .def_property_readonly("complete", &Autotuner::complete)
        .def("restart", &Autotuner::restart);

    engine_enum<Precision>(m, "Precision")
        .value("double", Precision::double_)
        .value("fixed", Precision::fixed)
        .value("mixed", Precision::mixed);

    engine_class<Box>(m, "Box").def(py::init<const std::array<double, 6>&>(), "parameters"_a);
    engine_class<Group>(m, "Group").def(py::init<int>(), "number"_a).def_static("everything", [] {
        return Group{Group::everything};
    });

    engine_class<RawArray>(m, "Array")
        .def(py::init([](const py::array& rows) {
                 RawArray array(rows.itemsize() * (rows.ndim() > 1 ? rows.shape(1) : 1));
                 array.resize(rows.shape(0));
                 upload(array, rows);
                 return array;
             }),
             "rows"_a)
        .def("__len__", &RawArray::size)
        .def("same_contents", same_contents, "other"_a)
        .def("largest_word", largest_word)
        .def("assign", assign, "source"_a)
        .def("clone",
             [](const RawArray& a) {
                 RawArray copy(a.element_bytes());
                 copy.resize(a.size());
                 assign(copy, a);
                 return copy;
             })
        .def("lease",
             [](const RawArray& a) {
                 using Lease = std::shared_ptr<void>;
                 return py::capsule(new Lease(a.lease()),
                                    [](void* p) { delete static_cast<Lease*>(p); });
             })
        .def_property_readonly("element_bytes", &RawArray::element_bytes)
        .def_property_readonly(
            "address", [](const RawArray& a) { return reinterpret_cast<std::uintptr_t>(a.data()); })
        .def(
            "download",
            [](const RawArray& a, std::size_t rows) {
                return to_host(a, std::min(rows, a.size()));
            },
            "rows"_a)
        .def("upload", upload, "values"_a);

    constexpr auto inside = py::return_value_policy::reference_internal;
    engine_class<Particles>(m, "Particles")
        .def_property_readonly("owned", &Particles::owned)
        .def(
            "find", [](Particles& p, std::string_view name) { return or_none(p.find(name)); },
            "name"_a, inside)
        .def_property_readonly("memberships", member_array(&Particles::memberships))
        .def(
            "set_memberships",
            [](Particles& p, const Input<std::uint8_t>& bytes, const Input<int>& counts,
               const std::vector<GroupKind>& kinds) {
                const auto* records = reinterpret_cast<const Membership*>(bytes.data());
                p.set_memberships({records, bytes.size() / sizeof(Membership)}, view(counts),
                                  bits_of(kinds));
            },
            "records"_a, "counts"_a, "kinds"_a)
        .def(
            "memberships_of",
            [](const Particles& p, const Input<int>& particles) {
                const std::vector<Membership> records = p.memberships_of(view(particles));
                return py::bytes(reinterpret_cast<const char*>(records.data()),
                                 records.size() * sizeof(Membership));
            },
            "particles"_a)
        .def(
            "replace_memberships",
            [](Particles& p, const Input<int>& particles, const Input<std::uint8_t>& bytes,
               const Input<int>& counts, const std::vector<GroupKind>& kinds) {
                const auto* records = reinterpret_cast<const Membership*>(bytes.data());
                p.replace_memberships(view(particles), {records, bytes.size() / sizeof(Membership)},
                                      view(counts), bits_of(kinds));
            },
            "particles"_a, "records"_a, "counts"_a, "kinds"_a)
        .def("history", &Particles::history, "name"_a, "element_bytes"_a, inside)
        .def(
            "forget_history",
            [](const Particles& p, const std::string& name) { p.histories().erase(name); },
            "name"_a)
        .def("history_widths",
             [](const Particles& p) {
                 std::map<std::string, std::size_t> widths;
                 for (const auto& [name, array] : p.histories())
                     widths[name] = array.element_bytes();
                 return widths;
             })
        .def("use", &Particles::use, "name"_a, inside)
        .def(
            "flags", [](const Particles& p, Group group) -> RawArray { return p.flags(group); },
            "group"_a)
        .def(
            "assign",
            [](Particles& p, Group group, const Input<std::uint8_t>& is_member) {
                p.assign(group, view(is_member));
            },
            "group"_a, "is_member"_a);

    engine_class<State>(m, "State")
        .def_readwrite("step", &State::step)
        .def_readonly("box", &State::box_parameters)
        .def_readwrite("mesh_ranks", &State::mesh_ranks)
        .def_readwrite("seed", &State::seed)
        .def_property_readonly(
            "particles", [](State& s) -> Particles& { return s.particles; }, inside);

    m.def(
        "best_grid",
        [](const Box& box, int ranks, Decomposition::Counts fixed) {
            return Decomposition::best_grid(box, ranks, fixed);
        },
        "box"_a, "ranks"_a, "fixed"_a);
    engine_class<Decomposition>(m, "Decomposition")
        .def_property_readonly("cuts", &Decomposition::cuts)
        .def_property_readonly(
            "low",
            [](const Decomposition& d) { return std::array{d.low().x, d.low().y, d.low().z}; })
        .def_property_readonly("share",
                               [](const Decomposition& domains) {
                                   const Vec3 share = domains.high() - domains.low();
                                   return std::array{share.x, share.y, share.z};
                               })
        .def(
            "owners",
            [](const Decomposition& domains, const Box& box, const Input<double>& position) {
                py::array_t<int> owners(position.size() / 3);
                const double* r = position.data();
                for (int& owner : std::span(owners.mutable_data(), owners.size())) {
                    owner = domains.owner(box.fraction(Vec3{r[0], r[1], r[2]}));
                    r += 3;
                }
                return owners;
            },
            "box"_a, "position"_a);
}

}  // namespace hx::python

#include "bindings.hpp"
#include "neighbor/neighbor_table.hpp"

namespace hx::python {
namespace {

/// The entries of a list, one in each row of both arrays.
struct ListEntries {
    py::array_t<int> indices;  // of the particle and of its neighbour
    py::array_t<int> shifts;   // of the neighbour's periodic image, along the box's three edges
};

ListEntries entries_of(const NeighborList& list, const State& state) {
    NeighborTable table;
    table.update(state, list, 1);
    const std::vector<ListedPair> pairs = table.download();
    ListEntries entries{py::array_t<int>({pairs.size(), std::size_t{2}}),
                        py::array_t<int>({pairs.size(), std::size_t{3}})};
    int* index = entries.indices.mutable_data();
    int* shift = entries.shifts.mutable_data();
    for (const auto& [particle, neighbor] : pairs) {
        const Int3 n = neighbor.shift();
        for (const int value : {particle, neighbor.particle}) *index++ = value;
        for (const int value : {n.x, n.y, n.z}) *shift++ = value;
    }
    return entries;
}

}  // namespace

void bind_neighbor(py::module_& m) {
    using Layout = PairList::Layout;
    engine_class<Layout>(m, "ListLayout")
        .def_property_readonly("cells",
                               [](const Layout& layout) {
                                   return std::tuple(layout.cells.x, layout.cells.y,
                                                     layout.cells.z);
                               })
        .def_readonly("fullest", &Layout::fullest);
    engine_class<ListEntries>(m, "ListEntries")
        .def_readonly("indices", &ListEntries::indices)
        .def_readonly("shifts", &ListEntries::shifts);
    engine_class<NeighborList>(m, "NeighborList")
        .def(py::init<Precision>(), "precision"_a)
        .def(
            "configure",
            [](NeighborList& list, const Input<double>& cutoffs, double buffer,
               std::optional<std::uint64_t> period, const std::vector<GroupKind>& kinds,
               bool bodies, const Input<std::uint8_t>& only_charged) {
                list.configure(view(cutoffs), static_cast<int>(cutoffs.shape(0)), buffer,
                               period.value_or(0), {bits_of(kinds), bodies}, view(only_charged));
            },
            "cutoffs"_a, py::kw_only(), "buffer"_a, "rebuild_period"_a, "excluded_kinds"_a,
            "exclude_bodies"_a, "only_charged"_a)
        .def(
            "limit_extent",
            [](NeighborList& list, std::optional<double> extent) {
                list.limit_extent(extent.value_or(0));
            },
            "extent"_a)
        .def_property_readonly("tuner",
                               [](const NeighborList& list) { return or_none(list.pairs().tuner); })
        .def_property_readonly("builds", &NeighborList::builds)
        .def_property_readonly("shortest_rebuild", &NeighborList::shortest_rebuild)
        .def_property_readonly("layout",
                               [](const NeighborList& list) { return list.pairs().layout(); })
        .def("entries", &entries_of, "state"_a);
}

}  // namespace hx::python

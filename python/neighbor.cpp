#include "bindings.hpp"
#include "neighbor/neighbor_table.hpp"

namespace hx::python {

void bind_neighbor(py::module_& m) {
    using Layout = PairList::Layout;
    engine_class<Layout>(m, "ListLayout")
        .def_property_readonly("cells",
                               [](const Layout& layout) {
                                   return std::tuple(layout.cells.x, layout.cells.y,
                                                     layout.cells.z);
                               })
        .def_readonly("fullest", &Layout::fullest);
    engine_class<NeighborList>(m, "NeighborList")
        .def(py::init<Precision>())
        .def(
            "configure",
            [](NeighborList& list, const Input<double>& cutoffs, double buffer,
               std::uint64_t period, unsigned groups, bool bodies) {
                list.configure(view(cutoffs), static_cast<int>(cutoffs.shape(0)), buffer, period,
                               {groups, bodies});
            },
            "cutoffs"_a, py::kw_only(), "buffer"_a, "period"_a, "excluded_kind_bits"_a,
            "exclude_bodies"_a)
        .def("limit_extent", &NeighborList::limit_extent)
        .def_property_readonly("tuner",
                               [](const NeighborList& list) { return or_none(list.pairs().tuner); })
        .def_property_readonly("builds", &NeighborList::builds)
        .def_property_readonly("shortest_rebuild", &NeighborList::shortest_rebuild)
        .def_property_readonly("layout",
                               [](const NeighborList& list) { return list.pairs().layout(); })
        .def("pairs", [](const NeighborList& list, const State& state) {
            // Each row has a particle's index, its neighbour's, and the neighbour's periodic shift.
            NeighborTable table;
            table.update(state, list, 1);
            const std::vector<ListedPair> pairs = table.download();
            py::array_t<int> rows({pairs.size(), std::size_t{5}});
            int* row = rows.mutable_data();
            for (const auto& [particle, neighbor] : pairs) {
                const Int3 n = neighbor.shift();
                for (const int value : {particle, neighbor.particle, n.x, n.y, n.z}) *row++ = value;
            }
            return rows;
        });
}

}  // namespace hx::python

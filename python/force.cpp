#include "bindings.hpp"
#include "constrain/distances.hpp"
#include "constrain/rigid_bodies.hpp"
#include "constrain/virtual_sites.hpp"
#include "force/amoeba/buffered.hpp"
#include "force/amoeba/multipoles.hpp"
#include "force/aniso/oriented_force.hpp"
#include "force/bonded/bonded_force.hpp"
#include "force/ewald/mesh_ewald.hpp"
#include "force/external/fields.hpp"
#include "force/external/walls.hpp"
#include "force/formula/program_field.hpp"
#include "force/granular/granular_force.hpp"
#include "force/manybody/embedded_atom.hpp"
#include "force/manybody/site_force.hpp"
#include "force/pair/pair_force.hpp"
#include "force/sampling/boost.hpp"
#include "force/sampling/restraints.hpp"

namespace hx::python {
namespace {

template <class Results>
void bind_results(auto binding) {
    binding.def_property_readonly("force", member_array(&Results::force))
        .def_property_readonly("torque", member_array(&Results::torque))
        .def_property_readonly("energy", member_array(&Results::energy))
        .def_property_readonly("virial", member_array(&Results::virial));
}

/// Binds `configure` for a force that takes a row of numbers for each type.
template <class Binding>
void bind_by_type(Binding binding) {
    binding.def(
        "configure",
        [](typename Binding::type& force, const Input<double>& values) {
            force.configure(view(values), static_cast<int>(values.shape(1)));
        },
        "values"_a);
}

void bind_wall(py::module_& m) {
    engine_enum<Wall::Shape>(m, "WallShape")
        .value("plane", Wall::Shape::plane)
        .value("sphere", Wall::Shape::sphere)
        .value("cylinder", Wall::Shape::cylinder);
    using Triple = std::array<double, 3>;
    engine_class<Wall>(m, "Wall")
        .def(py::init([](Wall::Shape shape, Triple origin, Triple axis, double radius, bool inside,
                         bool open) {
                 return Wall{shape,
                             {origin[0], origin[1], origin[2]},
                             {axis[0], axis[1], axis[2]},
                             radius,
                             inside,
                             open};
             }),
             "shape"_a, py::kw_only(), "origin"_a, "axis"_a = Triple{}, "radius"_a = 0.0,
             "inside"_a = true, "open"_a)
        .def_readonly("shape", &Wall::shape)
        .def_property_readonly("origin", member_components(&Wall::origin))
        .def_property_readonly("axis", member_components(&Wall::axis))
        .def_readonly("radius", &Wall::radius)
        .def_readonly("inside", &Wall::inside)
        .def_readonly("open", &Wall::open);
}

void bind_turning(py::module_& m) {
    using List = std::shared_ptr<NeighborList>;
    engine_class<OrientedForce, ManyBodyForce>(m, "OrientedForce")
        .def(py::init<std::string_view, List>(), "formula"_a, "nlist"_a)
        .def(
            "configure",
            [](OrientedForce& force, const Input<double>& pairs, const Input<double>& r_cut,
               const Input<double>& by_type,
               bool shifted) { force.configure(view(pairs), view(r_cut), shifted, view(by_type)); },
            "pairs"_a, "r_cut"_a, "by_type"_a, py::kw_only(), "shifted"_a);
    engine_class<GranularForce, ManyBodyForce>(m, "GranularForce")
        .def(py::init<List>(), "nlist"_a)
        .def_readwrite("movers", &GranularForce::movers)
        .def_readwrite("turning", &GranularForce::turning)
        .def_readwrite("smallest", &GranularForce::smallest)
        .def_readwrite("lopsided", &GranularForce::lopsided)
        .def_readwrite("hertzian", &GranularForce::hertzian)
        .def_readwrite("history", &GranularForce::history)
        .def(
            "configure",
            [](GranularForce& force, const Input<double>& pairs, const std::vector<Wall>& walls,
               const Input<double>& with_walls) {
                force.configure(view(pairs), walls, view(with_walls));
            },
            "pairs"_a, "walls"_a, "with_walls"_a);
    engine_class<RigidBodies, Constraint>(m, "RigidBodies")
        .def(py::init<>())
        .def_readwrite("turning", &RigidBodies::turning)
        .def(
            "configure",
            [](RigidBodies& bodies, const Input<int>& first, const Input<double>& parts) {
                bodies.configure(view(first), view(parts));
            },
            "first"_a, "parts"_a);
}

void bind_sampling(py::module_& m) {
    engine_class<CentreRestraint, Force>(m, "CentreRestraint")
        .def(py::init<>())
        .def_readwrite("groups", &CentreRestraint::groups)
        .def_readwrite("axis", &CentreRestraint::axis)
        .def_readwrite("stiffness", &CentreRestraint::stiffness)
        .def_readwrite("target", &CentreRestraint::target)
        .def_readwrite("pull", &CentreRestraint::pull)
        .def_readwrite("width", &CentreRestraint::width)
        .def_readwrite("memory", &CentreRestraint::memory)
        .def_readonly("value", &CentreRestraint::value);
    engine_class<PositionRestraint, Force>(m, "PositionRestraint")
        .def(py::init<>())
        .def_readwrite("stiffness", &PositionRestraint::stiffness)
        .def_readwrite("width", &PositionRestraint::width)
        .def(
            "configure",
            [](PositionRestraint& force, const Input<std::uint32_t>& tags,
               const Input<double>& fractions) { force.configure(view(tags), view(fractions)); },
            "tags"_a, "fractions"_a);
    auto channel = engine_class<BoostChannel>(m, "BoostChannel");
    channel.def(py::init<>())
        .def_readwrite("forces", &BoostChannel::forces)
        .def_readwrite("spread_limit", &BoostChannel::spread_limit)
        .def_readonly("boost", &BoostChannel::boost);
    const auto bind_statistic = [&](const char* name, int index) {
        channel.def_property(
            name, [index](const BoostChannel& c) { return c.memory[index]; },
            [index](BoostChannel& c, double value) { c.memory[index] = value; });
    };
    bind_statistic("threshold", BoostChannel::threshold);
    bind_statistic("stiffness", BoostChannel::stiffness);
    bind_statistic("least", BoostChannel::least);
    bind_statistic("count", BoostChannel::count);
    bind_statistic("mean", BoostChannel::mean);
    bind_statistic("scatter", BoostChannel::scatter);
    bind_statistic("steps", BoostChannel::steps);
    engine_enum<Boost::Covers>(m, "BoostCovers")
        .value("addition", Boost::Covers::addition)
        .value("whole", Boost::Covers::whole);
    engine_class<Boost, Force>(m, "Boost")
        .def(py::init<Boost::Covers>(), "covers"_a)
        .def_readwrite("channels", &Boost::channels)
        .def_readwrite("stage_ends", &Boost::stage_ends);
}

void bind_molecular(py::module_& m) {
    engine_class<Program>(m, "Program")
        .def(
            "load",
            [](Program& program, const Input<std::uint8_t>& code, const Input<double>& constants,
               bool suits_floats) {
                program.load({reinterpret_cast<const Instruction*>(code.data()),
                              code.size() / sizeof(Instruction)},
                             view(constants), suits_floats);
            },
            "code"_a, "constants"_a, "suits_floats"_a);
    bind_by_type(engine_class<ProgramField, Force>(m, "ProgramField")
                     .def(py::init<>())
                     .def_readonly("program", &ProgramField::program));
    engine_class<MeshSettings>(m, "MeshSettings")
        .def(py::init([](std::array<int, 3> size, int order, double kappa, double alpha,
                         double magnitude, bool optimized) {
                 return MeshSettings{
                     {size[0], size[1], size[2]}, order, kappa, alpha, magnitude, optimized};
             }),
             py::kw_only(), "size"_a, "order"_a, "kappa"_a, "alpha"_a, "magnitude"_a,
             "optimized"_a);
    engine_class<MeshEwald, Force>(m, "MeshEwald")
        .def(py::init<std::shared_ptr<NeighborList>>(), "nlist"_a)
        .def("configure", &MeshEwald::configure, "settings"_a)
        .def(
            "scale_charges",
            [](MeshEwald& force, const Input<double>& factors) {
                force.scale_charges(view(factors));
            },
            "factors"_a);
    engine_class<Constraint, Force>(m, "Constraint");
    engine_class<Distances, Constraint>(m, "Distances")
        .def(py::init<>())
        .def("set_groups", &Distances::set_groups, "movers"_a, "deformed"_a);
    bind_by_type(engine_class<VirtualSites, Constraint>(m, "VirtualSites")
                     .def(py::init<>())
                     .def_readwrite("nested", &VirtualSites::nested)
                     .def_readwrite("have_velocities", &VirtualSites::have_velocities));
    m.def("count_constraint_ends", &count_constraint_ends, "state"_a, "first"_a, "second"_a,
          "partners"_a);
}

void bind_many_body(py::module_& m) {
    using List = std::shared_ptr<NeighborList>;
    engine_class<ManyBodyForce, Force>(m, "ManyBodyForce")
        .def(
            "set_elements",
            [](ManyBodyForce& force, const Input<int>& of_type, int elements, double cutoff) {
                force.set_elements(view(of_type), elements, cutoff);
            },
            "of_type"_a, "elements"_a, "cutoff"_a);
    engine_class<SiteForce, ManyBodyForce>(m, "SiteForce")
        .def(py::init<std::string_view, List>(), "formula"_a, "nlist"_a)
        .def(
            "configure",
            [](SiteForce& force, const Input<double>& pairs, const Input<double>& triplets) {
                force.configure(view(pairs), view(triplets));
            },
            "pairs"_a, "triplets"_a);
    engine_class<EmbeddedAtomForce, ManyBodyForce>(m, "EmbeddedAtomForce")
        .def(py::init<List>(), "nlist"_a)
        .def_property_readonly("overflowed", &EmbeddedAtomForce::overflowed)
        .def(
            "configure",
            [](EmbeddedAtomForce& force, double drho, const Input<double>& embedding, double dr,
               const Input<double>& radial) {
                force.configure({static_cast<int>(embedding.shape(1)), drho}, view(embedding),
                                {static_cast<int>(radial.shape(2)), dr}, view(radial));
            },
            "density_step"_a, "embedding"_a, "distance_step"_a, "radial"_a);
}

void bind_amoeba(py::module_& m) {
    using List = std::shared_ptr<NeighborList>;
    engine_class<Multipoles, ManyBodyForce>(m, "Multipoles")
        .def(py::init<List>(), "nlist"_a)
        .def_readwrite("r_on", &Multipoles::r_on)
        .def_readwrite("mutual", &Multipoles::mutual)
        .def_readwrite("tolerance", &Multipoles::tolerance)
        .def_readwrite("most_iterations", &Multipoles::most_iterations)
        .def_readwrite("cache_limit", &Multipoles::cache_limit)
        .def_readwrite("history", &Multipoles::history)
        .def_readonly("iterations", &Multipoles::iterations)
        .def_property_readonly("findings", member_array(&Multipoles::findings))
        .def(
            "configure",
            [](Multipoles& force, const Input<double>& atoms, const Input<int>& frames,
               const Input<double>& scales, const MeshSettings& mesh) {
                force.configure(view(atoms), view(frames), view(scales), mesh);
            },
            "atoms"_a, "frames"_a, "scales"_a, "mesh"_a);
    engine_class<BufferedForce, ManyBodyForce>(m, "BufferedForce")
        .def(py::init<List>(), "nlist"_a)
        .def_readwrite("r_on", &BufferedForce::r_on)
        .def_readwrite("r_cut", &BufferedForce::r_cut)
        .def(
            "set_tail",
            [](BufferedForce& force, double energy, double virial) {
                force.tail = {energy, virial};
            },
            py::kw_only(), "energy"_a, "virial"_a)
        .def(
            "configure",
            [](BufferedForce& force, const Input<double>& pairs, const Input<double>& pulls,
               const Input<double>& scales) {
                force.configure(view(pairs), view(pulls), view(scales));
            },
            "pairs"_a, "pulls"_a, "scales"_a);
}

}  // namespace

void bind_force(py::module_& m) {
    engine_class<AdditionalTerms>(m, "AdditionalTerms")
        .def_readonly("energy", &AdditionalTerms::energy)
        .def_property_readonly("virial", member_components(&AdditionalTerms::virial));
    engine_class<Force>(m, "Force")
        .def_property_readonly("tuner", [](const Force& force) { return or_none(force.tuner); })
        .def("additional", &Force::additional, "state"_a,
             "The energy and virial that belong to no particle.");

    bind_wall(m);
    bind_many_body(m);
    bind_molecular(m);
    bind_amoeba(m);
    bind_turning(m);
    bind_sampling(m);
    bind_results<Observation>(engine_class<Observation>(m, "Observation"));
    bind_results<ScriptedForce>(engine_class<ScriptedForce, Force>(m, "ScriptedForce")
                                    .def(py::init([](const Action& fill) {
                                             auto force = std::make_unique<ScriptedForce>();
                                             force->fill = as_action(fill);
                                             return force;
                                         }),
                                         "fill"_a));

    engine_enum<ImageRule>(m, "ImageRule")
        .value("nearest", ImageRule::nearest)
        .value("bounded", ImageRule::bounded)
        .value("all_bounded", ImageRule::all_bounded)
        .value("brick", ImageRule::brick)
        .value("unwrapped", ImageRule::unwrapped);
    bind_by_type(engine_class<BondedForce, Force>(m, "BondedForce")
                     .def(py::init([](std::string_view formula, GroupKind kind) {
                              return std::make_unique<BondedForce>(formula, static_cast<int>(kind));
                          }),
                          "formula"_a, "kind"_a)
                     .def_readwrite("separations", &BondedForce::separations)
                     .def(
                         "list_groups",
                         [](BondedForce& force, const Input<std::uint8_t>& is_listed,
                            const Input<int>& first, const Input<std::uint32_t>& keys) {
                             force.listed.configure(view(is_listed), view(first), view(keys));
                         },
                         "is_listed"_a, "first"_a, "keys"_a)
                     .def_readonly("program", &BondedForce::program));
    bind_by_type(engine_class<FieldForce, Force>(m, "FieldForce")
                     .def(py::init<std::string_view>(), "formula"_a)
                     .def_readwrite("group", &FieldForce::group));
    engine_class<WallForce, Force>(m, "WallForce")
        .def(py::init<std::string_view>(), "formula"_a)
        .def(
            "configure",
            [](WallForce& force, const std::vector<Wall>& walls, const Input<double>& values) {
                force.configure(walls, view(values), static_cast<int>(values.shape(1)));
            },
            "walls"_a, "values"_a);

    engine_enum<PairMode>(m, "PairMode")
        .value("none", PairMode::none)
        .value("shift", PairMode::shift)
        .value("xplor", PairMode::xplor);

    engine_class<PairForce, Force>(m, "PairForce")
        .def(py::init<std::string_view, std::shared_ptr<NeighborList>>(), "formula"_a, "nlist"_a)
        .def_readwrite("kT", &PairForce::kT)
        .def_readwrite("thermal_virial", &PairForce::thermal_virial)
        .def(
            "energy",
            [](const PairForce& force, const Input<double>& r2, const Input<int>& types,
               const Input<double>& charges) {
                double sum = 0;
                for (py::ssize_t k = 0; k < r2.size(); ++k)
                    sum += force.energy(r2.at(k), types.at(k), charges.at(k));
                return sum;
            },
            "r2"_a, "type_pairs"_a, "charge_products"_a)
        .def(
            "configure",
            [](PairForce& force, const Input<double>& parameters, const Input<double>& r_cut,
               const Input<double>& r_on, PairMode mode, double tail_energy, double tail_virial,
               const Input<double>& samples) {
                force.configure({static_cast<int>(r_cut.shape(0)), view(parameters), view(r_cut),
                                 view(r_on), mode, tail_energy, tail_virial, view(samples)});
            },
            "parameters"_a, py::kw_only(), "r_cut"_a, "r_on"_a, "mode"_a, "tail_energy"_a,
            "tail_virial"_a, "samples"_a);
}

}  // namespace hx::python

// Measures the restrained coordinates, and applies the springs' forces to the particles.
#include "force/sampling/restraints.hpp"

#include "force/bonded/geometry.hpp"
#include "state/sums.hpp"

namespace hx {

CentreRestraint::Centre CentreRestraint::find_centre(const State& state, Group group) {
    constexpr std::string_view label = "the centre of a group";
    constexpr double turn = 2 * std::numbers::pi;
    const Selection members = state.particles.selection(group);
    const Span<const Vec3> position = state.particles.position.span();
    const Span<const double> mass = state.particles.mass.span();
    const Box box = state.box;
    // A circular mean along each axis gives a point near the group, even across a periodic face.
    // The centre of mass then uses the images that are nearest to that point.
    const auto circle = total_everywhere<6>(state, label, [=] HX_KERNEL(int i) -> Totals<6> {
        if (!members.contains(i)) return {};
        const Vec3 s = turn * box.centred(box.wrapped(position[i]));
        return {{},
                {std::cos(s.x), std::sin(s.x), std::cos(s.y), std::sin(s.y), std::cos(s.z),
                 std::sin(s.z)}};
    });
    const auto mean = [&](std::size_t a) {
        return std::atan2(circle[2 * a + 1], circle[2 * a]) / turn;
    };
    const Vec3 near = box.snap(box.matrix() * Vec3{mean(0), mean(1), mean(2)});
    const auto sums = total_everywhere<4>(state, label, [=] HX_KERNEL(int i) -> Totals<4> {
        if (!members.contains(i)) return {};
        const Vec3 moment = mass[i] * box.shortest(position[i] - near);
        return {{}, {moment.x, moment.y, moment.z, mass[i]}};
    });
    if (!(sums[3] > 0)) throw std::invalid_argument("A restrained group is empty, or has no mass.");
    return {near + 1 / sums[3] * Vec3{sums[0], sums[1], sums[2]}, sums[3]};
}

/// Returns x, and writes its gradient by each centre and each centre's offset for the virial.
double CentreRestraint::measure(const State& state, const Centre* centres, Vec3* gradient,
                                Vec3* lever) const {
    const Vec3 along{axis[0], axis[1], axis[2]};
    const std::size_t count = groups.size();
    Vec3 b[3]{};
    for (std::size_t m = 1; m < count; ++m) {
        b[m - 1] = state.box.shortest(centres[m].position - centres[m - 1].position);
        lever[m] = lever[m - 1] + b[m - 1];
    }
    const auto take = [&](const auto& coordinate) {
        std::ranges::copy(coordinate.gradient, gradient);
        return coordinate.value;
    };
    if (count > 2)
        return count == 3 ? take(geometry::Angle::of(b)) : take(geometry::Torsion::of(b));
    if (dot(along, along) == 0) {
        const Vec3 unit = norm(b[0]) > 0 ? 1 / norm(b[0]) * b[0] : Vec3{};
        return take(geometry::Coordinate<2>{norm(b[0]), {-1.0 * unit, unit}});
    }
    // Take the periodic image that is nearest to the last value, so that a pull can cross the box.
    const double last = memory[2] != 0                   ? memory[1]
                        : stiffness->at(state.step) != 0 ? target->at(state.step)
                                                         : 0;
    const Vec3 d =
        last * along + state.box.shortest((count == 1 ? centres[0].position : b[0]) - last * along);
    gradient[0] = -1.0 * along;
    gradient[count - 1] = along;
    lever[1] = d;
    return dot(d, along);
}

std::array<double, 2> CentreRestraint::spring(double x, std::uint64_t step) const {
    const double off = groups.size() == 4
                           ? std::remainder(x - target->at(step), 2 * std::numbers::pi)
                           : x - target->at(step);
    const double stretch = std::copysign(std::fmax(std::fabs(off) - width, 0), off),
                 k = stiffness->at(step);
    return {k * stretch * stretch / 2, k * stretch};
}

void CentreRestraint::compute(const State& state, const ForceOutput& out) {
    Centre centres[4]{};
    Vec3 gradient[4]{}, lever[4]{};
    for (std::size_t m = 0; m < groups.size(); ++m) centres[m] = find_centre(state, groups[m]);
    value = measure(state, centres, gradient, lever);
    const std::uint64_t step = state.step;
    auto& [work, last, started] = memory;
    if (groups.size() == 4 && started != 0 && pull->at(step) != 0)
        value = last + std::remainder(value - last, 2 * std::numbers::pi);
    // Add the work done by the changing spring and by the pull, by the trapezoidal rule.
    if (out.routine && state.substep == 0) {
        if (out.elapsed != 0 && started != 0) {
            const auto change = [&](double x) {
                return spring(x, step)[0] - spring(x, step - 1)[0];
            };
            work += (change(last) + change(value) +
                     (pull->at(step) + pull->at(step - 1)) * (value - last)) /
                    2;
        }
        last = value;
        started = 1;
    }

    const double energy = spring(value, step)[0] - pull->at(step) * value,
                 slope = spring(value, step)[1] - pull->at(step);
    contribute_nothing(out);
    ForceOutput more = out;
    more.accumulate = true;
    const Span<const double> mass = state.particles.mass.span();
    for (std::size_t m = 0; m < groups.size(); ++m) {
        const Selection members = state.particles.selection(groups[m]);
        const Vec3 acceleration = -slope / centres[m].mass * gradient[m];
        const Virial virial = outer(acceleration, lever[m]);
        const double share = energy / centres[m].mass / static_cast<double>(groups.size());
        backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
            if (members.contains(i))
                more.put(i, mass[i] * acceleration, mass[i] * share, mass[i] * virial);
        });
    }
}

void PositionRestraint::compute(const State& state, const ForceOutput& out) {
    const Span<const std::uint32_t> held = tags_.span(), tag = state.particles.tag.span();
    const Span<const Vec3> fraction = fractions_.as<const Vec3>(),
                           position = state.particles.position.span();
    const Box* box = state.live_box.get();
    const double k = stiffness->at(state.step), slack = width;
    backend::for_each(state.particles.owned(), [=] HX_KERNEL(int i) {
        const auto count = static_cast<int>(held.size);
        const int row = lower_bound(held.data, count, tag[i]);
        const Vec3 d = row < count && held[row] == tag[i]
                           ? box->shortest(position[i] - box->snap(box->matrix() * fraction[row]))
                           : Vec3{};
        const double stretch = std::fmax(norm(d) - slack, 0);
        const Vec3 force = (stretch > 0 ? -k * stretch / norm(d) : 0) * d;
        out.put(i, force, k * stretch * stretch / 2, outer(force, d));
    });
}

}  // namespace hx

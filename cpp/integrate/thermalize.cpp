#include "integrate/method.hpp"
#include "primitives.hpp"

namespace hx {

void thermalize(State& state, Group group, double kT) {
    Particles& p = state.particles;
    const Selection members = p.selection(group);
    const Span<Vec3> velocity = p.velocity.span();
    const Span<const double> mass = p.mass.span();
    const Span<const std::uint32_t> tag = p.tag.span();
    const RandomKey key = state.random(Purpose::thermalize);
    const bool flat = state.box.dimensions() == 2;

    auto total = backend::reduce<Sums<5>>(p.owned(), [=] HX_KERNEL(int i) -> Sums<5> {
        const double m = mass[i];
        if (!members.contains(i) || m == 0) return {};
        RandomSequence random(key, tag[i]);
        const Vec3 v =
            std::sqrt(kT / m) * Vec3{random.normal(), random.normal(), flat ? 0 : random.normal()};
        velocity[i] = v;
        return {{m * v.x, m * v.y, m * v.z, m, 1}};
    });
    state.ranks->reduce("thermalize_particle_momenta", {}, total.value);
    if (total.value[4] < 2) return;  // a lone particle would be left at rest

    const Vec3 drift = (1 / total.value[3]) * Vec3{total.value[0], total.value[1], total.value[2]};
    backend::for_each(p.owned(), [=] HX_KERNEL(int i) {
        if (members.contains(i) && mass[i] != 0) velocity[i] -= drift;
    });
}

}  // namespace hx

#include "domain/ghosts.hpp"

namespace hx {

void Ghosts::exchange(State& state, const Decomposition& domains, double width) {
    Particles& particles = state.particles;
    const int n = particles.owned();
    const Box box = state.box;
    const Int3 split = domains.split();
    const Vec3 lower = domains.low() + box.layer(width), upper = domains.high() - box.layer(width);
    const Span<const Vec3> position = particles.position.span();
    const Span<std::uint32_t> directions = directions_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        const Vec3 s = box.fraction(position[i]);
        std::uint32_t bits = 1U << direction::here;
        for (int axis = 0, stride = 9; axis < 3; ++axis, stride /= 3) {
            if (split[axis] == 0) continue;
            bits |= (s[axis] < lower[axis] ? bits >> stride : 0) |
                    (s[axis] >= upper[axis] ? bits << stride : 0);
        }
        directions[i] = bits & ~(1U << direction::here);
    });
    route_.plan(*state.ranks, domains, directions);

    const std::array<RawArray*, 2> identity{&particles.type, &particles.tag};
    route_.pack(identity);
    const std::uint32_t* records = route_.deliver(*state.ranks);
    const std::size_t total = static_cast<std::size_t>(n) + route_.incoming();
    for (RawArray* array : identity) array->resize(total);
    route_.unpack(identity, records, n);
    particles.position.resize(total);
    update(state, domains);
}

void Ghosts::update(State& state, const Decomposition& domains) {
    const Box box = state.box;
    const Int3 down = domains.face_shifts()[0], up = domains.face_shifts()[1];
    const Span<Vec3> position = state.particles.position.span();
    const Span<const int> particle = route_.particle();
    const Span<const std::uint32_t> heading = route_.direction();
    auto* packed = reinterpret_cast<Vec3*>(route_.begin(sizeof(Vec3) / sizeof(std::uint32_t)));
    backend::for_each(route_.outgoing(), [=] HX_KERNEL(int k) {
        const Int3 step = direction::step(static_cast<int>(heading[k]));
        const auto shift = [&](int axis) {
            return step[axis] < 0 ? down[axis] : step[axis] > 0 ? up[axis] : 0;
        };
        packed[k] = position[particle[k]] + box.translation({shift(0), shift(1), shift(2)});
    });
    const std::uint32_t* arrived = route_.deliver(*state.ranks);
    backend::copy(position.data + state.particles.owned(), arrived,
                  route_.incoming() * sizeof(Vec3));
    route_.end();
}

}  // namespace hx

#include "state/blame.hpp"

#include "base/errors.hpp"
#include "primitives.hpp"

namespace hx {

constexpr std::string_view report_label = "an error report";

Culprit find_by_tag(const State& state, std::uint32_t wanted) {
    const Particles& p = state.particles;
    const Span<const std::uint32_t> tag = p.tag.span();
    const Span<const Vec3> position = p.position.span(), velocity = p.velocity.span();
    const Span<const double> mass = p.mass.span();
    auto facts = backend::reduce<Sums<7>>(p.owned(), [=] HX_KERNEL(int i) {
        const Vec3 r = position[i], v = velocity[i];
        return tag[i] == wanted ? Sums<7>{{r.x, r.y, r.z, v.x, v.y, v.z, mass[i]}} : Sums<7>{};
    });
    state.ranks->reduce(report_label, {}, facts.value);
    const double* f = facts.value;
    return {0, wanted, {f[0], f[1], f[2]}, {f[3], f[4], f[5]}, f[6]};
}

Culprit find_culprit(const State& state, Span<const double> score) {
    const int n = state.particles.owned();
    const Span<const std::uint32_t> tag = state.particles.tag.span();
    auto worst =
        backend::reduce<Maxima<1>>(n, [=] HX_KERNEL(int i) { return Maxima<1>{{score[i]}}; });
    state.ranks->reduce(report_label, worst.value, {});
    auto first = backend::reduce<Maxima<1>>(n, [=] HX_KERNEL(int i) {
        return Maxima<1>{{score[i] == worst.value[0] ? -static_cast<double>(tag[i]) : -infinity}};
    });
    state.ranks->reduce(report_label, first.value, {});
    if (first.value[0] == -infinity) return {};
    Culprit culprit = find_by_tag(state, static_cast<std::uint32_t>(-first.value[0]));
    culprit.score = worst.value[0];
    return culprit;
}

std::runtime_error take_fault(State& state) {
    std::string mine;
    if (state.faults.await()) {
        mine.assign(reinterpret_cast<const char*>(state.faults.fault()), sizeof(Fault));
        mine += state.faults.fault()->reason;
    }
    state.faults.clear();
    const auto all = state.ranks->share(report_label, mine);
    const std::string& first = *std::ranges::find_if_not(all, &std::string::empty);
    Fault fault{};
    first.copy(reinterpret_cast<char*>(&fault), sizeof fault);

    std::string tags;
    Vec3 start{};
    double length = fault.length;
    for (int m = 0; m < group_kind::members(fault.kind); ++m) {
        if (m > 0 && fault.tag[m] == fault.tag[m - 1]) break;
        tags += text(m == 0 ? "" : ", ", fault.tag[m]);
        if (fault.length >= 0) continue;
        const Vec3 r = find_by_tag(state, fault.tag[m]).position;
        if (m == 0) start = r;
        length = std::max(length, norm(state.box.shortest(r - start)));
    }
    constexpr const char* names[] = {"bond",         "angle",      "dihedral",   "improper",
                                     "special pair", "compound",   "constraint", "1-3 pair",
                                     "1-4 pair",     "rigid pair", "rigid body"};
    return std::runtime_error(text("At step ", fault.step, ", the ", names[fault.kind],
                                   " of the particles with tags ", tags, ", of length ", length,
                                   ", ", first.substr(sizeof fault), "."));
}

}  // namespace hx

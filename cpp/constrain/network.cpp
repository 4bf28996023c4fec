#include "constrain/network.hpp"

#include "base/errors.hpp"
#include "state/sums.hpp"

namespace hx {

void Network::solve(const State& state, double tolerance, Array<Vec3>& scratch,
                    Span<Vec3> shift) const {
    constexpr std::string_view label = "the constraints";
    const Network net = *this;
    const int n = state.particles.owned();
    const auto start = total_everywhere<2>(state, label, [=] HX_KERNEL(int i) {
        Totals<2> size{};
        net.walk(i, [&](Link& l) {
            l.multiplier = l.direction = 0;
            size.sum[0] += l.residual * l.residual / l.stiffness;
            size.sum[1] += l.uncancelled * l.uncancelled / l.stiffness;
        });
        return size;
    });
    double size = start[0], memory = 0;
    for (int round = 0; size > tolerance * tolerance * start[1]; ++round) {
        if (round == 5000) {
            throw std::runtime_error(
                text("At step ", state.step,
                     ", the constraints cannot all be met. Some may contradict others."));
        }
        const Span<Vec3> own = scratch.overwrite(n);
        backend::for_each(n, [=] HX_KERNEL(int i) {
            Vec3 sum{};
            net.walk(i, [&](Link& l) {
                l.direction = l.residual / l.stiffness + memory * l.direction;
                sum -= l.direction * l.along;
            });
            own[i] = net.inverse_mass[i] * sum;
        });
        state.spread(scratch);
        const Span<const Vec3> effect = scratch.span();
        const double step = size / total_everywhere<1>(state, label, [=] HX_KERNEL(int i) {
                                Totals<1> curvature{};
                                net.walk(i, [&](Link& l) {
                                    l.product = dot(l.along, effect[l.partner] - effect[i]);
                                    curvature.sum[0] += l.direction * l.product;
                                });
                                return curvature;
                            })[0];
        const double next = total_everywhere<1>(state, label, [=] HX_KERNEL(int i) {
            Totals<1> left{};
            net.walk(i, [&](Link& l) {
                l.multiplier += step * l.direction;
                l.residual -= step * l.product;
                left.sum[0] += l.residual * l.residual / l.stiffness;
            });
            shift[i] += step * effect[i];
            return left;
        })[0];
        memory = next / size;
        size = next;
    }
}

}  // namespace hx

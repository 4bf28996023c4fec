// The kernel that wraps every anisotropic formula, and the table of those formulas.
#include "force/aniso/oriented_force.hpp"

#include "force/aniso/potentials.hpp"
#include "force/manybody/surroundings.hpp"
#include "force/pair/exponentials.hpp"
#include "force/pair/power_laws.hpp"
#include "force/pair/screened.hpp"
#include "force/registry.hpp"
#include "paired_lanes.hpp"

namespace hx {

/// What the kernel reads: the neighbours, each slot's pose, and the tables of parameters.
template <class Real>
struct OrientedPass {
    Surroundings<Real> near;
    const Quad<Real>*poses, *vectors;  // by slot, and by type
    const Real* pairs;
    int columns, vectors_each;
};

/// One pair in each lane, as a formula sees it. `mine` and `other` are the poses of its ends.
template <class Real>
struct OrientedPair {
    using L = backend::PairedLanes<Real>;
    using T = typename L::T;

    struct Coefficients {
        const Real* table;
        T first;
        bool uniform;

        HX_DEVICE T operator()(int column) const {
            return uniform ? T(table[column]) : gather(table + column, first);
        }
    };

    Vector3<T> R;
    T r, inverse_r, my_type, other_type;
    Quad<T> mine, other;
    Coefficients coefficient;
    const Quad<Real>* vectors;
    int vectors_each;

    HX_DEVICE Quad<T> vector(T type, int number) const {
        if (const Quad<Real>& v = vectors[number]; coefficient.uniform)
            return {T(v.x), T(v.y), T(v.z), T(v.w)};
        int index[L::width];
        L::truncate(type * T(vectors_each), index);
        return L::gather(vectors + number, index);
    }
};

/// On the CPU, the formula is evaluated for two rows at once.
template <class Formula, class Real, bool Observed>
struct SumOriented {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    using Pair = OrientedPair<Real>;
    using Rows = typename Pair::L;
    using Wide = typename Pair::T;
    static constexpr int rows = Rows::width / L::width;

    OrientedPass<Real> pass;
    ForceOutput out;

    HX_DEVICE void operator()(int first) const {
        const Surroundings<Real>& near = pass.near;
        const int* own = near.home + first;
        const Quad<T> home = near.point(own);
        const Quad<Wide> mine = Rows::by_register([&](int) { return L::gather(pass.poses, own); });
        const Wide my_type = Rows::by_register([&](int) { return near.element_of(own); });
        T sums[Observed ? 13 : 6]{};
        const int* row = near.rows.slot + near.first_turn(first);
        for (int left = near.turns(near.rows.depth(first)); left > 0;
             left -= rows, row += rows * near.step) {
            // A missing row is padding, like that of a short one.
            const auto slot = [&](int k) { return k < left ? row + k * near.step : own; };
            const Vector3<Wide> R = Rows::by_register(
                [&](int k) { return near.separation(near.point(slot(k)), home); });
            const Wide r2 = dot(R, R),
                       type = Rows::by_register([&](int k) { return near.element_of(slot(k)); });
            const typename Pair::Coefficients c{
                pass.pairs, (my_type * Wide(near.elements) + type) * Wide(pass.columns),
                near.elements == 1};
            const auto inside = Wide(0) < r2 && r2 < c(0);
            if (!any(inside)) continue;
            const Wide inverse_r = inverse_sqrt(r2);
            const Quad<Wide> other =
                Rows::by_register([&](int k) { return L::gather(pass.poses, slot(k)); });
            const auto [energy, f, torque] =
                Formula::effect(Pair{R, r2 * inverse_r, inverse_r, my_type, type, mine, other, c,
                                     pass.vectors, pass.vectors_each});
            const Symmetric<Wide> w = outer(f, R);
            const Wide terms[] = {f.x,  f.y,  f.z,  torque.x, torque.y, torque.z, energy,
                                  w.xx, w.xy, w.xz, w.yy,     w.yz,     w.zz};
            HX_UNROLL for (int n = 0; n < (Observed ? 13 : 6); ++n) {
                const Wide term = where(inside, terms[n], Wide(0));
                HX_UNROLL for (int k = 0; k < rows; ++k) sums[n] = sums[n] + Rows::half(term, k);
            }
        }
        near.for_each_total(first, sums, [&](int i, const auto& s) {
            if constexpr (Observed) {
                out.put(i, {s(0), s(1), s(2)}, s(6) / 2,
                        0.5 * Virial{s(7), s(8), s(9), s(10), s(11), s(12)});
            } else {
                out.put(i, {s(0), s(1), s(2)});
            }
            if (!out.torque.empty()) out.torque[i] += {s(3), s(4), s(5)};
        });
    }
};

template <class Formula, class Real>
void sum_oriented(const OrientedPass<Real>& pass, const ForceOutput& out) {
    const int owned = pass.near.owned;
    out.observed()
        ? backend::RowTeam<Real>::for_each(owned, SumOriented<Formula, Real, true>{pass, out})
        : backend::RowTeam<Real>::for_each(owned, SumOriented<Formula, Real, false>{pass, out});
}

template <class Formula>
OrientedFormula compile_oriented() {
    return {sum_oriented<Formula, float>, sum_oriented<Formula, double>, Formula::row,
            Formula::whole_orientation};
}

OrientedForce::OrientedForce(std::string_view formula, std::shared_ptr<const NeighborList> list)
    : ManyBodyForce(std::move(list)) {
    using namespace aniso;
    static const Registry<OrientedFormula> formulas{
        {"Dipole", compile_oriented<Dipole>()},
        {"GayBerne", compile_oriented<GayBerne>()},
        {"ExpandedGaussian", compile_oriented<Patchy<pair::ExpandedGaussian>>()},
        {"ExpandedLJ", compile_oriented<Patchy<pair::ExpandedLJ>>()},
        {"Mie", compile_oriented<Patchy<pair::Mie>>()},
        {"Yukawa", compile_oriented<Patchy<pair::Yukawa>>()}};
    formula_ = &find_formula(formulas, formula);
}

void OrientedForce::configure(std::span<const double> pairs, std::span<const double> r_cut,
                              bool shifted, std::span<const double> by_type) {
    const std::size_t given = pairs.size() / r_cut.size();
    std::vector<double> table;
    for (std::size_t pair = 0; pair < r_cut.size(); ++pair)
        std::ranges::copy(
            formula_->row(pairs.subspan(pair * given, given), r_cut[pair], shifted, pair),
            std::back_inserter(table));
    columns_ = static_cast<int>(table.size() / r_cut.size());
    range_ = 0;
    for (std::size_t k = 0; k < table.size(); k += columns_)
        range_ = std::max(range_, std::sqrt(table[k]));
    vectors_each_ = static_cast<int>(by_type.size()) / (4 * elements());
    pairs_.upload(table, precision());
    vectors_.upload(by_type, precision());
    exact_vectors_.upload(by_type);
}

template <class Real>
OrientedPass<Real> OrientedForce::prepare(const State& state) {
    const Surroundings<Real> near = survey<Real>(state);
    order_rows(near, range_);
    const Span<const Quaternion> orientation = state.particles.optional<Quaternion>("orientation");
    const Span<const double> charge = state.particles.optional<double>("charge");
    const Span<const int> type = state.particles.type.span();
    const Span<const Quad<double>> vectors = exact_vectors_.as<const Quad<double>>();
    const Span<Quad<double>> own = poses_.overwrite(near.owned);
    const bool whole = formula_->whole_orientation;
    backend::for_each(near.owned, [=] HX_KERNEL(int i) {
        const Quaternion q = orientation.empty() ? Quaternion{1, {}} : orientation[i];
        const Vec3 v = whole ? q.v : rotate(q, aniso::vector_of(vectors[type[i]]));
        own[i] = {v.x, v.y, v.z, whole ? q.s : charge.empty() ? 0 : charge[i]};
    });
    state.spread(poses_);
    const Span<const Quad<double>> all = poses_.span();
    auto* poses = reinterpret_cast<Quad<Real>*>(
        slot_poses_.overwrite(near.slots.size * sizeof(Quad<Real>)).data);
    backend::for_each(static_cast<int>(near.slots.size), [=] HX_KERNEL(int s) {
        const Quad<double>& pose = all[near.slots[s].particle];
        poses[s] = {Real(pose.x), Real(pose.y), Real(pose.z), Real(pose.w)};
    });
    return {near,
            poses,
            reinterpret_cast<const Quad<Real>*>(vectors_.data<Real>()),
            pairs_.data<Real>(),
            columns_,
            vectors_each_};
}

void OrientedForce::compute(const State& state, const ForceOutput& out) {
    if (!acts()) return contribute_nothing(out);
    if (precision() == Precision::mixed) return formula_->sum_float(prepare<float>(state), out);
    formula_->sum_double(prepare<double>(state), out);
}

}  // namespace hx

// Compiles the pass that differentiates site energies, for each potential.
#include "base/bits.hpp"
#include "force/manybody/shell.hpp"
#include "force/manybody/site_force.hpp"
#include "force/manybody/soft_matter.hpp"
#include "force/manybody/stillinger_weber.hpp"
#include "force/manybody/tersoff.hpp"
#include "force/registry.hpp"

namespace hx {

/// The first pass of a SiteForce. It gathers each particle's neighbours in range into a Shell,
/// calls the potential, and stores the derivatives by entry.
template <class Potential, class Real>
struct Differentiate {
    using L = backend::Lanes<Real>;
    using T = typename L::T;
    using Bond = typename Shell<Real, Potential>::Bond;
    using Team = backend::RowTeam<Real>;

    Surroundings<Real> near;
    SitePass<Real> pass;
    backend::LaneScratch scratch;

    HX_DEVICE static int* entries_of(Bond& bond) { return reinterpret_cast<int*>(&bond.entry); }

    /// Records in `bond` each lane's entries that are in range, and zeroes the derivatives of all
    /// entries. Returns the largest count of any lane, and pads the other lanes with -1.
    HX_DEVICE int sift(int first, const Quad<T>& home, Bond* bond) const {
        int count[L::width]{}, most = 0;
        const int begin = near.rows.entry(first, 0);
        const int end = begin + near.rows.depth(first) * L::bundle;
        for (int e = begin; e < end; e += L::bundle) {
            const Vector3<T> d = near.separation(home, near.point(near.rows.slot + e));
            const unsigned inside = L::bits(near.in_range(dot(d, d)));
            HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
                pass.derivative[e + lane] = {};
                entries_of(bond[count[lane]])[lane] = e + lane;
                count[lane] += static_cast<int>(inside >> lane & 1);
            }
        }
        for (const int n : count) most = n > most ? n : most;
        for (int lane = 0; lane < L::width; ++lane) {
            for (int k = count[lane]; k < most; ++k) entries_of(bond[k])[lane] = -1;
        }
        return most;
    }

    /// The same for a team, which records only as many as it has `room` for.
    HX_DEVICE int sift_together(int first, const Quad<T>& home, Bond* bond, int room) const {
        int count = 0;
        for (int k = 0, depth = near.rows.depth(first); k < depth; k += Team::size) {
            const int e = near.rows.entry(first, k + Team::member());
            bool inside = false;
            if (k + Team::member() < depth) {
                const Vector3<T> d = near.separation(home, near.point(near.rows.slot + e));
                inside = near.in_range(dot(d, d));
                if (!inside) pass.derivative[e] = {};
            }
            const unsigned votes = Team::votes(inside);
            const int place = count + count_bits(votes & ((1U << Team::member()) - 1));
            if (inside && place < room) *entries_of(bond[place]) = e;
            count += count_bits(votes);
        }
        Team::meet();
        return count;
    }

    HX_DEVICE void operator()(int first) const {
        if (!near.portion.includes(first)) return;
        const Quad<T> home = near.point(near.home + first);
        const auto bonds_in = [&](std::byte* memory) {
            return reinterpret_cast<Bond*>(memory + first % L::bundle * sizeof(Real));
        };
        Bond* bond = bonds_in(scratch.at(near.rows.first_row[first / L::bundle]));
        int count = 0;
        if constexpr (Team::size > 1) {
            constexpr int room = Team::template quick_records<Bond>;
            Bond* quick = bonds_in(Team::template quick_memory<Bond>());
            count = sift_together(first, home, quick, room);
            if (count > room) {
                sift_together(first, home, bond, count);
            } else {
                bond = quick;
            }
        } else {
            count = sift(first, home, bond);
        }
        const Shell<Real, Potential> shell{bond,          count,
                                           near.elements, near.element_of(near.home + first),
                                           pass.pairs,    pass.triplets};
        int index[L::width];
        shell.for_bonds([&](int, Bond& b) {
            int* entry = entries_of(b);
            HX_UNROLL for (int lane = 0; lane < L::width; ++lane) {
                const bool absent = entry[lane] < 0;
                index[lane] = *(absent ? near.home + first + lane : near.rows.slot + entry[lane]);
                if (absent) entry[lane] = pass.rows * L::bundle + lane;
            }
            const Vector3<T> d = near.separation(home, near.point(index));
            const T r2 = dot(d, d), r = where(T(0) < r2, sqrt(r2), T(near.cutoff));
            const T inverse_r = T(1) / r;
            b.r = r;
            b.inverse_r = inverse_r;
            b.element = near.element_of(index);
            b.x = inverse_r * d.x;
            b.y = inverse_r * d.y;
            b.z = inverse_r * d.z;
            for (auto* sum : {&b.radial, &b.turn_x, &b.turn_y, &b.turn_z}) *sum = T(0);
            if (pass.separation != nullptr) L::scatter({d.x, d.y, d.z, r}, pass.separation, entry);
        });

        T sums[] = {T(0), T(0), T(0), Potential::site_energy(shell)};
        shell.for_bonds([&](int, Bond& b) {
            const Vector3<T> p = b.derivative();
            HX_UNROLL for (int axis = 0; axis < 3; ++axis) sums[axis] = sums[axis] + p[axis];
            L::scatter({p.x, p.y, p.z, p.z}, pass.derivative, entries_of(b));
        });
        HX_UNROLL for (T& sum : sums) Team::add_up(sum);
        HX_UNROLL for (int lane = 0; lane < L::width; ++lane) index[lane] = first + lane;
        if (Team::member() == 0) L::scatter({sums[0], sums[1], sums[2], sums[3]}, pass.own, index);
        if (pass.strain != nullptr) sum_strain(shell, first);
    }

    /// A site's energy does not change as its shell turns, so this tensor is symmetric.
    HX_DEVICE void sum_strain(const Shell<Real, Potential>& shell, int first) const {
        Symmetric<T> sum{};
        shell.for_bonds(
            [&](int, Bond& b) { sum = sum + outer(T(b.r) * b.direction(), b.derivative()); });
        T w[] = {sum.xx, sum.xy, sum.xz, sum.yy, sum.yz, sum.zz};
        HX_UNROLL for (T& each : w) Team::add_up(each);
        if (Team::member() == 0)
            L::store({w[0], w[1], w[2], w[2]}, {w[3], w[4], w[5], w[5]}, pass.strain + 2L * first);
    }
};

template <class Potential, class Real>
void differentiate_sites(const Surroundings<Real>& near, const SitePass<Real>& pass) {
    using Kernel = Differentiate<Potential, Real>;
    const auto scratch = backend::LaneScratch::in(*pass.scratch, sizeof(typename Kernel::Bond),
                                                  pass.rows, pass.deepest);
    backend::RowTeam<Real>::for_each(near.owned, Kernel{near, pass, scratch});
}

template <class Potential>
SiteFormula compile_sites() {
    return {differentiate_sites<Potential, float>, differentiate_sites<Potential, double>,
            Potential::Pair::count, Potential::Triplet::count};
}

const SiteFormula& find_site_formula(std::string_view name) {
    using namespace manybody;
    static const Registry<SiteFormula> formulas{
        {"StillingerWeber", compile_sites<StillingerWeber>()},
        {"Tersoff", compile_sites<Tersoff<CosineTaper>>()},
        {"ExponentialTersoff", compile_sites<Tersoff<ExponentialTaper>>()},
        {"RevCross", compile_sites<RevCross>()},
        {"SquareDensity", compile_sites<SquareDensity>()}};
    return find_formula(formulas, name);
}

}  // namespace hx

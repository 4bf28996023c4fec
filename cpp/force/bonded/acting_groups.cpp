#include "force/bonded/acting_groups.hpp"

#include "base/errors.hpp"
#include "primitives.hpp"
#include "state/stretches.hpp"

namespace hx {

/// Returns the term that stands for the group of term k: that of its first owned member. Groups
/// with the same members and type have the same results, so any of them will do.
template <int Members>
HX_DEVICE int leading_term(Terms<Members> terms, int k) {
    const Term<Members>& term = terms.term[k];
    int place = 0;
    while (term.member[place] >= static_cast<int>(terms.first.size) - 1) ++place;
    if (place == term.place) return k;
    const int leader = term.member[place];
    for (int t = terms.first[leader]; t < terms.first[leader + 1]; ++t) {
        const Term<Members>& other = terms.term[t];
        bool same = other.type == term.type && other.place == place;
        HX_UNROLL for (int m = 0; m < Members; ++m) same &= other.member[m] == term.member[m];
        if (same) return t;
    }
    return k;
}

template <int Members>
void ActingGroups::find(Terms<Members> terms, Span<const std::uint32_t> acts,
                        Span<const int> rows) {
    members_ = Members;
    const int all = static_cast<int>(terms.term.size),
              owned = static_cast<int>(terms.first.size) - 1;
    const Span<int> leader = leader_.overwrite(all);
    const Span<std::uint32_t> leads = flags_.overwrite(all);
    backend::for_each(all, [=] HX_KERNEL(int k) {
        leader[k] = acts[k] != 0 ? leading_term(terms, k) : -1;
        leads[k] = leader[k] == k ? 1 : 0;
    });
    backend::select(leads, selected_);

    const Span<const int> leading = selected_.span();
    if (leading.size >> 29 != 0)
        throw OutOfMemory("One rank has over 2^29 bonded groups. Use more ranks.");
    const int count = count_ = static_cast<int>(leading.size);
    groups_.overwrite(std::size_t{1 + Members} * padded_count());
    const Span<Term<Members>> group = groups_.as<Term<Members>>();
    const Span<int> row = rows_.overwrite(padded_count());
    const Span<std::uint32_t> group_of = leads;  // by leading term; the flags have served
    backend::for_each(padded_count(), [=] HX_KERNEL(int g) {
        const int k = leading[g < count ? g : count - 1];
        group[g] = terms.term[k];
        row[g] = rows.empty() ? terms.term[k].type : rows[k];
        if (g < count) group_of[k] = g;
    });

    const Span<int> first = first_part_.overwrite(owned + 1);
    backend::for_each(owned + 1, [=] HX_KERNEL(int i) {
        int parts = 0;
        for (int k = terms.first[i]; i < owned && k < terms.first[i + 1]; ++k)
            parts += acts[k] != 0 ? 1 : 0;
        first[i] = parts;
    });
    backend::select({reinterpret_cast<const std::uint32_t*>(first.data), first.size}, receivers_);
    const Span<Part> part = parts_.overwrite(backend::exclusive_scan(first));
    backend::for_each(owned, [=] HX_KERNEL(int i) {
        int next = first[i];
        for (int k = terms.first[i]; k < terms.first[i + 1]; ++k) {
            if (acts[k] != 0) part[next++] = {group_of[leader[k]], terms.term[k].place};
        }
    });
}

template void ActingGroups::find(Terms<2>, Span<const std::uint32_t>, Span<const int>);
template void ActingGroups::find(Terms<3>, Span<const std::uint32_t>, Span<const int>);
template void ActingGroups::find(Terms<4>, Span<const std::uint32_t>, Span<const int>);
template void ActingGroups::find(Terms<6>, Span<const std::uint32_t>, Span<const int>);

GroupResults ActingGroups::prepare(const ForceOutput& out, Precision precision) {
    const bool at_once = backend::runs_in_turn() && precision != Precision::fixed &&
                         (!out.observed() || out.only_total_virial) && !out.force.empty();
    const int stride = at_once ? group_stretch : padded_count();
    const std::size_t vectors = std::size_t{1} * stride * (members_ == 2 ? 1 : members_);
    const int shared = out.observed() && !out.only_total_virial ? stride : 0;
    const int stretches = out.only_total_virial ? (count() + group_stretch - 1) / group_stretch : 0;
    return {force_.overwrite(vectors),
            stride,
            energy_.overwrite(shared),
            virial_.overwrite(shared),
            totals_.overwrite(stretches),
            static_cast<int>(first_part_.size()) - 1,
            offset_.overwrite(members_ > 2 && !out.flux_excess.empty() ? vectors : 0),
            at_once ? out.force : Span<Vec3>{}};
}

void ActingGroups::collect(const GroupResults& results, const ForceOutput& output) const {
    const GroupResults r = results;
    const ForceOutput out = output;
    const Span<const int> receiver = receivers_.span(), first = first_part_.span();
    const Span<const Part> parts = parts_.span();
    const int receivers = static_cast<int>(receiver.size);
    const bool has_forces = out.force.empty() || !r.net_force.empty();
    if (members_ == 2) {
        backend::for_each(has_forces ? 0 : receivers, [=] HX_KERNEL(int n) {
            const int i = receiver[n];
            backend::VectorSum force;
            for (int k = first[i]; k < first[i + 1]; ++k)
                force.add(r.force[parts[k].group], 1 - 2 * static_cast<int>(parts[k].place));
            out.force[i] += force.value();
        });
    } else {
        backend::for_each(has_forces ? 0 : receivers, [=] HX_KERNEL(int n) {
            const int i = receiver[n];
            backend::VectorSum force;
            for (int k = first[i]; k < first[i + 1]; ++k)
                force.add(r.force[r.at(parts[k].place, parts[k].group)]);
            out.force[i] += force.value();
        });
    }
    const int totals = static_cast<int>(r.totals.size);
    backend::for_each(std::min(totals, r.owned), [=] HX_KERNEL(int i) {
        for (int k = i; k < totals; k += r.owned) out.virial[i] = out.virial[i] + r.totals[k];
    });
    backend::for_each(r.virial.empty() ? 0 : receivers, [=] HX_KERNEL(int n) {
        const int i = receiver[n];
        double energy = 0;
        Virial virial{};
        Tensor flux{};
        for (int k = first[i]; k < first[i + 1]; ++k) {
            energy += r.energy[parts[k].group];
            virial = virial + r.virial[parts[k].group];
            const std::ptrdiff_t at = r.at(parts[k].place, parts[k].group);
            if (!r.offset.empty()) flux = flux + Tensor::of(r.offset[at], r.force[at]);
        }
        out.energy[i] += energy;
        out.virial[i] = out.virial[i] + virial;
        if (!r.offset.empty()) out.flux_excess[i] = out.flux_excess[i] + flux - Tensor::of(virial);
    });
}

}  // namespace hx

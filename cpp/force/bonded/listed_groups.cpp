#include "force/bonded/listed_groups.hpp"

#include "primitives.hpp"

namespace hx {

template <int Members>
struct FindListedGroups {
    Terms<Members> terms;
    Span<const std::uint32_t> tag, keys;
    Span<const std::uint8_t> is_listed;
    Span<const int> first;
    Span<int> row;
    int kind;
    Alarm alarm;
    const char* complaint;

    HX_DEVICE void operator()(int k) const {
        const Term<Members>& term = terms.term[k];
        row[k] = term.type;
        if (term.place == Members || is_listed[term.type] == 0) return;
        std::uint32_t key[Membership::most_members + 1]{};
        for (int m = 0; m < Members; ++m) key[m] = tag[term.member[m]];
        key[Members] = term.type;
        if (const int found = find(key); found >= 0) {
            row[k] = static_cast<int>(is_listed.size) + found;
        } else {
            alarm.raise(complaint, kind, key, -1);
        }
    }

    HX_DEVICE int find(const std::uint32_t* key) const {
        if (key[0] + std::size_t{1} >= first.size) return -1;
        for (int low = first[key[0]], high = first[key[0] + 1]; low < high;) {
            const int middle = low + (high - low) / 2;
            const std::uint32_t* other = &keys[std::ptrdiff_t{middle} * (Members + 1)];
            int m = 1;
            while (m <= Members && other[m] == key[m]) ++m;
            if (m > Members) return middle;
            if (other[m] < key[m]) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        return -1;
    }
};

Span<const int> ListedGroups::rows(const State& state, int kind) {
    if (is_listed_.empty()) return {};
    const Particles& p = state.particles;
    const auto find = [&]<int Members>(Terms<Members> terms) {
        backend::for_each(
            static_cast<int>(terms.term.size),
            FindListedGroups<Members>{terms, p.tag.span(), keys_.span(), is_listed_.span(),
                                      first_.span(), rows_.overwrite(terms.term.size), kind,
                                      state.alarm(), "is missing from its force's group_params"});
    };
    switch (group_kind::members(kind)) {
        case 2: find(state.topology.terms<2>(kind)); break;
        case 3: find(state.topology.terms<3>(kind)); break;
        case 4: find(state.topology.terms<4>(kind)); break;
        default: find(state.topology.terms<6>(kind));
    }
    return rows_.span();
}

}  // namespace hx

#include "state/topology.hpp"

#include "primitives.hpp"

namespace hx {

template <int Members>
void resolve_kind(const Particles& particles, int kind, TagMap::View map, Alarm alarm,
                  Array<int>& firsts, Array<std::uint32_t>& words) {
    const int n = particles.owned();
    const Span<const Range> range = particles.membership_range.span();
    const Span<const Membership> membership = particles.memberships.span();
    const Span<int> first = firsts.overwrite(n + 1);
    backend::for_each(n + 1, [=] HX_KERNEL(int i) {
        int count = 0;
        const Range mine = i < n ? range[i] : Range{};
        for (int k = mine.first; k < mine.end(); ++k) count += membership[k].kind == kind ? 1 : 0;
        first[i] = count;
    });
    words.overwrite(backend::exclusive_scan(first) * (1 + Members));
    const Span<Term<Members>> term = words.as<Term<Members>>();
    const char* reason = "is too long for the domains: its members are not on neighbouring ranks";
    backend::for_each(n, [=] HX_KERNEL(int i) {
        int next = first[i];
        for (int k = range[i].first; k < range[i].end(); ++k) {
            const Membership& group = membership[k];
            if (group.kind != kind) continue;
            Term<Members>& out = term[next++];
            out.type = group.type;
            out.place = group.place;
            bool whole = true;
            for (int m = 0; m < Members; ++m) {
                out.member[m] = group.tag[m] == group.tag[group.place] ? i : map.find(group.tag[m]);
                whole = whole && out.member[m] >= 0;
            }
            if (whole) continue;
            alarm.raise(reason, kind, group.tag, -1);
            out.place = Members;  // no force acts on it
            for (int m = 0; m < Members; ++m) out.member[m] = i;
        }
    });
}

void Topology::resolve(const Particles& particles, unsigned kinds, Alarm alarm) {
    kinds_ = kinds;
    if (kinds == 0) return;
    const TagMap::View map = by_tag_ = map_.build(particles.tag.span());
    for (int kind = 0; kind < group_kind::count; ++kind) {
        if ((kinds >> kind & 1) == 0) continue;
        const int members = group_kind::members(kind);
        const auto resolve = members == 2   ? resolve_kind<2>
                             : members == 3 ? resolve_kind<3>
                             : members == 4 ? resolve_kind<4>
                                            : resolve_kind<6>;
        resolve(particles, kind, map, alarm, first_[kind], words_[kind]);
    }
}

}  // namespace hx

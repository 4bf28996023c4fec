#include "neighbor/exclusion_list.hpp"

#include "primitives.hpp"

namespace hx {

struct PartnerWalk {
    Span<const Range> range;
    Span<const Membership> membership;
    unsigned kinds;

    template <class Visit>
    HX_DEVICE void operator()(int i, const Visit& visit) const {
        if (kinds == 0) return;
        for (int k = range[i].first; k < range[i].end(); ++k) {
            const Membership& group = membership[k];
            const int last = group_kind::members(group.kind) - 1;
            const bool at_end = group.place == 0 || group.place == last;
            if ((kinds >> group.kind & 1) != 0 && at_end) visit(group.tag[last - group.place]);
        }
    }
};

Exclusions ExclusionList::update(const Particles& particles, ExclusionKinds kinds, bool thin) {
    const Span<const int> body = kinds.bodies ? particles.optional<int>("body") : Span<const int>{};
    const PartnerWalk walk{particles.membership_range.span(), particles.memberships.span(),
                           kinds.groups & particles.group_kinds()};
    if (walk.kinds == 0 && body.empty()) return {};
    const int n = particles.owned();
    const Span<const std::uint32_t> tag = particles.tag.span();
    if (const std::tuple wanted{particles.order(), kinds, thin}; wanted != made_for_) {
        const Span<int> first = first_.overwrite(n + 1);
        backend::for_each(n + 1, [=] HX_KERNEL(int i) {
            int count = 0;
            if (i < n) walk(i, [&](std::uint32_t) { ++count; });
            first[i] = count;
        });
        const Span<std::uint32_t> partners = partners_.overwrite(backend::exclusive_scan(first));
        const Span<std::uint32_t> window = window_.overwrite(n);
        const Span<std::uint32_t> farthest = farthest_.overwrite(n);
        backend::for_each(n, [=] HX_KERNEL(int i) {
            std::uint32_t bits =
                thin && !body.empty() && body[i] != -1 ? 1U << Exclusions::irregular : 0;
            std::uint32_t most = bits != 0 ? INT32_MAX : 0;
            int next = first[i];
            walk(i, [&](std::uint32_t partner) {
                const std::uint32_t offset = partner - tag[i] + Exclusions::centre;
                bits |= 1U << (offset < Exclusions::irregular && !thin ? offset
                                                                       : Exclusions::irregular);
                partners[next++] = partner;
                const std::uint32_t gap = partner > tag[i] ? partner - tag[i] : tag[i] - partner;
                most = gap > most ? gap : most;
            });
            window[i] = bits;
            farthest[i] = most;
        });
        made_for_ = wanted;
    }
    return {window_.span(), tag, first_.span(), partners_.span(), farthest_.span(), body, thin};
}

}  // namespace hx

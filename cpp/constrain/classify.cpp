// Tells small clusters of distance constraints from networks.
#include "constrain/distances.hpp"
#include "constrain/waters.hpp"
#include "primitives.hpp"

namespace hx {

using ConstraintNode = Distances::Node;

/// The corner with the lowest rank leads its triangle. An apex between equal sides and masses comes
/// first, since SETTLE can use it, and then the lowest tag.
HX_INLINE std::uint64_t rank_in_triangle(const ConstraintNode& a, const ConstraintNode& b,
                                         const ConstraintNode& c) {
    const bool apex = a.length[0] == a.length[1] && b.inverse_mass == c.inverse_mass;
    return std::uint64_t{apex ? 0U : 1U} << 32 | a.tag;
}

HX_DEVICE bool leads_cluster(const ConstraintNode* node, int i, const Link* link) {
    const ConstraintNode& me = node[i];
    bool star = me.degree > 0 && me.degree <= Cluster::most_edges;
    for (int k = 0; k < me.degree; ++k) star = star && node[link[k].partner].degree == 1;
    if (star) return me.degree > 1 || me.tag < me.partner[0];
    if (me.degree != 2) return false;
    const ConstraintNode &b = node[link[0].partner], &c = node[link[1].partner];
    if (b.degree != 2 || c.degree != 2 || (b.partner[0] != c.tag && b.partner[1] != c.tag))
        return false;
    const std::uint64_t mine = rank_in_triangle(me, b, c);
    return mine < rank_in_triangle(b, me, c) && mine < rank_in_triangle(c, me, b);
}

HX_DEVICE Cluster cluster_led_by(const ConstraintNode* node, int i, const Link* link) {
    Cluster c{node[i].degree, false, {i}, {node[i].inverse_mass}, {}, {}};
    for (int k = 0; k < c.edges; ++k) {
        c.member[k + 1] = link[k].partner;
        c.inverse_mass[k + 1] = node[link[k].partner].inverse_mass;
        c.length[k] = link[k].length;
    }
    if (const ConstraintNode& second = node[c.member[1]]; second.degree == 2) {
        c.triangle = true;
        c.length[c.edges++] = second.length[second.partner[0] == node[i].tag ? 1 : 0];
    }
    return c;
}

HX_INLINE bool is_water(const Cluster& c) {
    return c.triangle && c.length[0] == c.length[1] && c.inverse_mass[1] == c.inverse_mass[2] &&
           c.inverse_mass[0] * c.inverse_mass[1] > 0;
}

bool Distances::classify(const State& state) {
    const Particles& p = state.particles;
    if ((p.group_kinds() & needs().groups) == 0) return false;
    if (clusters_found_.current(p.order() + revision)) return true;
    clusters_found_.renew(p.order() + revision);
    const int n = p.owned();
    const Terms<2> terms = state.topology.terms<2>(group_kind::constraint);
    const Span<const Range> range = p.membership_range.span();
    const Span<const Membership> membership = p.memberships.span();
    const Span<const double> mass = p.mass.span();
    const Span<const std::uint32_t> tag = p.tag.span();
    const Selection moves = p.selection(movers_);
    const Span<Link> link = links_.overwrite(terms.term.size);
    const Span<Node> own = nodes_.overwrite(n);
    const Span<double> own_inverse_mass = own_inverse_mass_.overwrite(n);
    first_ = terms.first;
    shift_.resize(0);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        Node node{0, tag[i], {}, {}, moves.contains(i) && mass[i] > 0 ? 1 / mass[i] : 0};
        for (int m = range[i].first; m < range[i].end(); ++m) {
            const Membership& group = membership[m];
            if (group.kind != group_kind::constraint) continue;
            const int k = terms.first[i] + node.degree, slot = node.degree++ == 0 ? 0 : 1;
            link[k] = {terms.term[k].member[1 - group.place], group.length(), {}, 0, 0, 0, 0, 0, 0};
            node.partner[slot] = group.tag[1 - group.place];
            node.length[slot] = group.length();
        }
        own[i] = node;
        own_inverse_mass[i] = node.inverse_mass;
    });
    state.spread(nodes_);
    const Node* node = nodes_.span().data;
    const Span<std::uint32_t> own_leads = leads_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        own_leads[i] = leads_cluster(node, i, link.data + terms.first[i]) ? 1 : 0;
    });
    state.spread(leads_);

    const Span<const std::uint32_t> leads = leads_.span();
    const Span<int> leader = leader_.overwrite(n);
    const Span<double> inverse_mass = inverse_mass_.overwrite(n);
    auto networked = backend::reduce<Sums<1>>(n, [=] HX_KERNEL(int i) {
        int found = leads[i] != 0 ? i : -1;
        for (int k = terms.first[i]; k < terms.first[i + 1]; ++k)
            found = leads[link[k].partner] != 0 ? link[k].partner : found;
        for (int k = terms.first[i]; k < terms.first[i + 1] && found < 0; ++k) {
            link[k].stiffness = link[k].length * link[k].length *
                                (node[i].inverse_mass + node[link[k].partner].inverse_mass);
        }
        leader[i] = found;
        inverse_mass[i] = found < 0 ? node[i].inverse_mass : 0;
        return Sums<1>{{found < 0 ? 1.0 * node[i].degree : 0}};
    });
    state.ranks->reduce("the constraints", {}, networked.value);
    has_networks_ = networked.value[0] > 0;

    const Span<std::uint32_t> chosen = chosen_.overwrite(n);
    backend::for_each(n, [=] HX_KERNEL(int i) {
        chosen[i] =
            leads[i] != 0 && is_water(cluster_led_by(node, i, link.data + terms.first[i])) ? 1 : 0;
    });
    backend::select(chosen, leading_);
    const Span<const int> apex = leading_.span();
    const int count = water_count_ = static_cast<int>(apex.size);
    const Span<Water> waters = waters_.overwrite(Waters::padded(count));
    for (Array<Vec3>& side : waters_before_) side.overwrite(waters.size);
    backend::for_each(static_cast<int>(waters.size), [=] HX_KERNEL(int index) {
        const int i = apex[index < count ? index : count - 1];
        const Cluster c = cluster_led_by(node, i, link.data + terms.first[i]);
        waters[index] = {{i, c.member[1], c.member[2]},
                         {c.inverse_mass[0], c.inverse_mass[1]},
                         {c.length[0], c.length[2]}};
    });

    backend::for_each(n, [=] HX_KERNEL(int i) { chosen[i] = leads[i] - chosen[i]; });
    backend::select(chosen, leading_);
    const Span<const int> leading = leading_.span();
    const Span<Cluster> clusters = clusters_.overwrite(leading.size);
    backend::for_each(static_cast<int>(leading.size), [=] HX_KERNEL(int index) {
        const int i = leading[index];
        clusters[index] = cluster_led_by(node, i, link.data + terms.first[i]);
    });
    return true;
}

std::int64_t count_constraint_ends(const State& state, Group first, Group second, Group partners) {
    const Particles& p = state.particles;
    if ((p.group_kinds() >> group_kind::constraint & 1) == 0) return 0;
    const Selection a = p.selection(first), b = p.selection(second);
    Selection others = p.selection(partners);
    Array<std::uint32_t> words;
    if (others.bit != 0) others.words = state.with_ghosts(others.words, words);
    const TagMap::View by_tag = state.topology.by_tag();
    const Span<const Range> range = p.membership_range.span();
    const Span<const Membership> membership = p.memberships.span();
    auto count = backend::reduce<Sums<1>>(p.owned(), [=] HX_KERNEL(int i) {
        Sums<1> ends{};
        for (int k = range[i].first; k < range[i].end() && a.contains(i) && b.contains(i); ++k) {
            const Membership& group = membership[k];
            if (group.kind != group_kind::constraint) continue;
            const int j = others.bit == 0 ? i : by_tag.find(group.tag[1 - group.place]);
            ends.value[0] += j >= 0 && others.contains(j) ? 1 : 0;
        }
        return ends;
    });
    state.ranks->reduce("a count of constraints", {}, count.value);
    return static_cast<std::int64_t>(count.value[0]);
}

}  // namespace hx

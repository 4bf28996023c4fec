#include "state/particles.hpp"

#include "base/errors.hpp"
#include "state/words.hpp"

namespace hx {
namespace {

void require_room(std::size_t records) {
    if (records > INT32_MAX)
        throw std::runtime_error("One rank has too many bonded groups. Use more ranks.");
}

/// Ranges of these lengths, which follow one another from `first` on.
std::vector<Range> ranges_of(std::span<const int> counts, int first) {
    std::vector<Range> ranges;
    for (const int count : counts) ranges.push_back({std::exchange(first, first + count), count});
    return ranges;
}

}  // namespace

bool same_contents(const RawArray& a, const RawArray& b) {
    const WordRows first = WordRows::of(a), second = WordRows::of(b);
    const auto differ =
        backend::reduce<Maxima<1>>(static_cast<int>(a.size()), [=] HX_KERNEL(int i) {
            std::uint32_t bits = 0;
            for (int w = 0; w < first.stride; ++w) bits |= first.row(i)[w] ^ second.row(i)[w];
            return Maxima<1>{{1.0 * bits}};
        });
    return differ.value[0] <= 0;
}

std::uint32_t largest_word(const RawArray& array) {
    const Span<const std::uint32_t> words = array.as<const std::uint32_t>();
    const auto largest = backend::reduce<Maxima<1>>(
        static_cast<int>(words.size), [=] HX_KERNEL(int i) { return Maxima<1>{{1.0 * words[i]}}; });
    return static_cast<std::uint32_t>(std::max(largest.value[0], 0.0));
}

void Particles::reset(int count) {
    for (OptionalArray& array : optional_) {
        array.used = false;
        array.values = RawArray(array.values.element_bytes());
    }
    groups_.clear();
    deferred_.clear();
    histories_.clear();
    set_memberships({}, {}, 0);
    for (RawArray* array : arrays()) array->assign_zeros(count);
    owned_ = count;
}

void Particles::resize(int count) {
    for (RawArray* array : arrays()) array->resize(count);
    owned_ = count;
}

RawArray* Particles::find(std::string_view name) {
    const std::pair<std::string_view, RawArray*> required[] = {
        {"position", &position}, {"typeid", &type}, {"tag", &tag},    {"velocity", &velocity},
        {"net_force", &force},   {"mass", &mass},   {"image", &image}};
    for (const auto& [key, array] : required) {
        if (key == name) return array;
    }
    for (OptionalArray& array : optional_) {
        if (array.name == name) return array.used ? &array.values : nullptr;
    }
    throw std::invalid_argument(text("Particles have no array named ", name, "."));
}

RawArray& Particles::use(std::string_view name) {
    for (OptionalArray& array : optional_) {
        if (array.name == name && !std::exchange(array.used, true))
            array.values.assign_zeros(owned_);
    }
    return *find(name);
}

RawArray& Particles::history(const std::string& name, std::size_t element_bytes) const {
    if (const auto deferred = deferred_.extract(name)) deferred.mapped()();
    RawArray& array = histories_.try_emplace(name, 0).first->second;
    if (array.element_bytes() != element_bytes) {
        array = RawArray(element_bytes);
        array.assign_zeros(owned_);
    }
    return array;
}

std::map<std::string, RawArray>& Particles::histories() const {
    while (!deferred_.empty()) deferred_.extract(deferred_.begin()).mapped()();
    return histories_;
}

void Particles::defer_history(const std::string& name, std::function<void()> write) const {
    deferred_[name] = std::move(write);
}

std::vector<RawArray*> Particles::arrays() {
    std::vector<RawArray*> all{&position, &type, &tag, &velocity, &force, &mass, &image};
    for (OptionalArray& array : optional_) {
        if (array.used) all.push_back(&array.values);
    }
    if (group_kinds_ != 0) all.push_back(&membership_range);
    for (auto& [name, array] : histories()) all.push_back(&array);
    for (RawArray& words : groups_) all.push_back(&words);
    return all;
}

std::vector<RawArray*> Particles::carried_by_ghosts() {
    std::vector<RawArray*> all{&type, &tag};
    for (const std::string_view name : {"charge", "diameter", "body"}) {
        if (RawArray* array = find(name)) all.push_back(array);
    }
    return all;
}

void Particles::set_memberships(std::span<const Membership> records, std::span<const int> counts,
                                unsigned kinds) {
    require_room(records.size());
    membership_range.upload(ranges_of(counts, 0));
    memberships.upload(records);
    group_kinds_ = kinds;
    touch();
}

std::vector<Membership> Particles::memberships_of(std::span<const int> particles) const {
    if (group_kinds_ == 0) return {};
    Array<int> indices, starts;
    indices.upload(particles);
    const Span<const int> index = indices.span();
    const Span<const Range> range = membership_range.span();
    const Span<int> first = starts.overwrite(index.size);
    const int count = static_cast<int>(index.size);
    backend::for_each(count, [=] HX_KERNEL(int k) { first[k] = range[index[k]].count; });
    Array<Membership> found;
    const Span<Membership> to = found.overwrite(backend::exclusive_scan(first));
    const Span<const Membership> from = memberships.span();
    backend::for_each(count, [=] HX_KERNEL(int k) {
        const Range own = range[index[k]];
        for (int n = 0; n < own.count; ++n) to[first[k] + n] = from[own.first + n];
    });
    return found.download();
}

void Particles::replace_memberships(std::span<const int> particles,
                                    std::span<const Membership> records,
                                    std::span<const int> counts, unsigned kinds) {
    if (group_kinds_ == 0) {
        membership_range.assign_zeros(owned_);
        memberships.resize(0);
    }
    const std::size_t before = memberships.size();
    require_room(before + records.size());
    memberships.resize(before + records.size());
    backend::upload(memberships.span().data + before, records.data(), records.size_bytes());
    Array<int> indices;
    Array<Range> ranges;
    indices.upload(particles);
    ranges.upload(ranges_of(counts, static_cast<int>(before)));
    const Span<const int> index = indices.span();
    const Span<const Range> given = ranges.span();
    const Span<Range> range = membership_range.span();
    backend::for_each(static_cast<int>(index.size),
                      [=] HX_KERNEL(int k) { range[index[k]] = given[k]; });
    group_kinds_ = kinds;
    if (kinds == 0) memberships.resize(0);
    compact_memberships();
}

void Particles::compact_memberships() {
    touch();
    if (group_kinds_ == 0) return;
    const Span<Range> range = membership_range.span();
    const Span<int> first = spare_first_.overwrite(owned_);
    backend::for_each(owned_, [=] HX_KERNEL(int i) { first[i] = range[i].count; });
    const Span<Membership> to = spare_memberships_.overwrite(backend::exclusive_scan(first));
    const Span<const Membership> from = memberships.span();
    backend::for_each(owned_, [=] HX_KERNEL(int i) {
        const Range old = range[i];
        for (int k = 0; k < old.count; ++k) to[first[i] + k] = from[old.first + k];
        range[i].first = first[i];
    });
    std::swap(memberships, spare_memberships_);
}

void Particles::assign(Group group, std::span<const std::uint8_t> is_member) {
    if (group.id < 0 || std::ssize(is_member) != owned_) {
        throw std::invalid_argument("A group needs one flag for each particle.");
    }
    while (std::ssize(groups_) <= group.id / 32) groups_.emplace_back().assign_zeros(owned_);
    Array<std::uint8_t> flags;
    flags.upload(is_member);
    const Span<const std::uint8_t> member = flags.span();
    const Span<std::uint32_t> words = groups_[group.id / 32].span();
    const std::uint32_t bit = 1U << group.id % 32;
    backend::for_each(owned_, [=] HX_KERNEL(int i) {
        words[i] = member[i] != 0 ? words[i] | bit : words[i] & ~bit;
    });
}

Array<std::uint8_t> Particles::flags(Group group) const {
    Array<std::uint8_t> flags;
    const Span<std::uint8_t> flag = flags.overwrite(owned_);
    const Selection members = selection(group);
    backend::for_each(owned_, [=] HX_KERNEL(int i) { flag[i] = members.contains(i) ? 1 : 0; });
    return flags;
}

Selection Particles::selection(Group group) const {
    if (group.id == Group::everything) return {};
    return {groups_.at(group.id / 32).span(), 1U << group.id % 32};
}

void Particles::reorder(Span<const int> order) {
    resize(owned_);
    for (const RawArray* array : arrays()) {
        const int words = WordRows::word_count(*array);
        const Span<std::uint32_t> spare = spare_.overwrite(array->size() * words);
        copy_rows(owned_, words, {spare.data, words, {}}, WordRows::of(*array, order));
        backend::copy(array->data(), spare.data, array->bytes());
    }
    compact_memberships();
}

}  // namespace hx

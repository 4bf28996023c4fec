// Instructions in which lanes or warps meet. The scheduler has checked that all have come.
#include <limits>

#include "statement.hpp"

namespace ptxsim {
namespace {

using U32 = std::uint32_t;

enum : int { up, down, butterfly, indexed };

/// Rows: result, whether the source was in range, value, lane or distance, segment and clamp.
template <int Mode>
void shuffle(Warp& warp, const Instruction& in, Mask active) {
    const U32 *value = warp.at<U32>(in.row[2]), *members = warp.at<U32>(in.members);
    const int *b = warp.at<int>(in.row[3]), *c = warp.at<int>(in.row[4]);
    int source[warp_size];
    assign<bool>(warp, in.row[1], active, [&](int lane) {
        const int n = b[lane] & 31, segment = c[lane] >> 8 & 31;
        const int first = lane & segment, bound = first | (c[lane] & 31 & ~segment);
        const int from = Mode == up          ? lane - n
                         : Mode == down      ? lane + n
                         : Mode == butterfly ? lane ^ n
                                             : first | (n & ~segment);
        const bool in_range = Mode == up ? from >= bound : from <= bound;
        source[lane] = in_range ? from : lane;
        return in_range;
    });
    assign<U32>(warp, in.row[0], active, [&](int lane) {
        const U32 absent = ((members[lane] & active) >> source[lane] & 1) - 1;  // gives poison
        return value[source[lane]] | absent;
    });
}

template <class Result, class F>
void vote(Warp& warp, const Instruction& in, Mask active) {
    const Mask yes = *warp.at<Mask>(in.row[1]);
    const Mask* members = warp.at<Mask>(in.members);
    assign<Result>(warp, in.row[0], active,
                   [&](int l) { return F{}(yes & members[l] & active, members[l] & active); });
}

/// F(so far, value of a member, own value, that member's lane)
template <class T, class F>
void fold(Warp& warp, const Instruction& in, Mask active) {
    const T* value = warp.at<T>(in.row[1]);
    assign<U32>(warp, in.row[0], active, [&](int lane) {
        U32 result = in.mode;
        for_lanes(warp.at<Mask>(in.members)[lane] & active,
                  [&](int other) { result = F{}(result, value[other], value[lane], other); });
        return result;
    });
}

void emit_collective(Statement& s, Handler run, std::initializer_list<Row> rows, int mode = 0) {
    const Row members = s.read(s.operands.back(), u32);
    Instruction& in = s.emit(run, rows);
    in.flow = Flow::collective;
    in.members = members;
    in.mode = mode;
    if (!s.take("sync")) s.refuse();
}

void decode_vote(Statement& s) {
    const auto is = [&]<class F>(Text name, F) {
        using Result = std::invoke_result_t<F, Mask, Mask>;
        if (!s.take(name)) return;
        emit_collective(s, vote<Result, F>, {s.write(s.take_type()), s.read(1, predicate)});
    };
    is("ballot", [](Mask yes, Mask) { return yes; });
    is("any", [](Mask yes, Mask) { return yes != 0; });
    is("all", [](Mask yes, Mask all) { return yes == all; });
    is("uni", [](Mask yes, Mask all) { return yes == all || yes == 0; });
}

void decode_fold(Statement& s) {
    const Type type = s.take_type();
    s.with<int, U32, std::uint64_t>(type, [&]<class T>(T) {
        const auto is = [&]<class F>(Text name, T start, F) {
            if (!s.take(name)) return;
            emit_collective(s, fold<T, F>, {s.write(u32), s.read(1, type)},
                            static_cast<int>(start));
        };
        is("any", 0, [](U32 r, T theirs, T mine, int l) { return r | U32{theirs == mine} << l; });
        is("add", 0, [](U32 r, T a, T, int) { return r + a; });
        is("and", ~T{0}, [](U32 r, T a, T, int) { return r & a; });
        is("or", 0, [](U32 r, T a, T, int) { return r | a; });
        is("xor", 0, [](U32 r, T a, T, int) { return r ^ a; });
        using Limits = std::numeric_limits<T>;
        is("min", Limits::max(), [](U32 r, T a, T, int) { return std::min<T>(r, a); });
        is("max", Limits::min(), [](U32 r, T a, T, int) { return std::max<T>(r, a); });
    });
}

/// Only barriers of the whole block. One that reduces leaves the count of true predicates in row 0.
void decode_barrier(Statement& s) {
    s.take("cta");
    s.take("aligned");
    const bool reduces = s.take_one_of({"sync", "red"}) == 1;
    if (s.operands.size() != (reduces ? 3U : 1U)) s.refuse();
    const int kind = s.take_one_of({"popc", "or", "and"});
    Operand tested = s.operands.back();
    tested.negated = tested.negated != (kind == 2);
    const Row count = s.assembler().new_row(u32);
    s.emit(nullptr, {count, reduces ? s.read(tested, predicate) : 0}).flow = Flow::barrier;
    if (!reduces) return;
    const Row result = s.write(s.take_type());
    if (kind == 0) s.emit<U32, U32>(std::identity{}, result, count);
    if (kind == 1) s.emit<bool, U32>([](U32 n) { return n > 0; }, result, count);
    if (kind == 2) s.emit<bool, U32>([](U32 n) { return n == 0; }, result, count);
}

}  // namespace

bool decode_collective(Statement& s) {
    if (s.name == "shfl") {
        constexpr Handler modes[] = {shuffle<up>, shuffle<down>, shuffle<butterfly>,
                                     shuffle<indexed>};
        const int mode = s.take_one_of({"up", "down", "bfly", "idx"});
        if (mode < 0 || !s.take("b32")) s.refuse();
        const Operand& results = s.operands.at(0);
        emit_collective(s, modes[mode],
                        {s.write(results.item(0), u32),
                         s.write(results.count() > 1 ? results.item(1) : Operand{}, predicate),
                         s.read(1, u32), s.read(2, u32), s.read(3, u32)});
    } else if (s.name == "vote") {
        decode_vote(s);
    } else if (s.name == "match" || s.name == "redux") {
        decode_fold(s);
    } else if (s.name == "activemask") {
        s.emit([](Warp& w, const Instruction& in,
                  Mask active) { assign<U32>(w, in.row[0], active, [=](int) { return active; }); },
               {s.write(s.take_type())});
    } else if (s.name == "bar" && s.take("warp")) {
        emit_collective(s, [](Warp&, const Instruction&, Mask) {}, {});
    } else if (s.name == "bar" || s.name == "barrier") {
        decode_barrier(s);
    } else {
        return false;
    }
    return true;
}

}  // namespace ptxsim

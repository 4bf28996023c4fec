// Moves, comparisons, selections and operations on bits.
#include <cmath>

#include "statement.hpp"

namespace ptxsim {
namespace {

using U32 = std::uint32_t;
using U64 = std::uint64_t;

template <class F>
void on_masks(Warp& warp, const Instruction& in, Mask active) {
    Mask& out = *warp.at<Mask>(in.row[0]);
    const Mask result = F{}(*warp.at<Mask>(in.row[1]), *warp.at<Mask>(in.row[2]));
    out = (out & ~active) | (result & active);
}

constexpr auto first = [](Mask a, Mask) { return a; };
constexpr auto not_first = [](Mask a, Mask) { return ~a; };
constexpr Handler connectives[] = {on_masks<std::bit_and<>>, on_masks<std::bit_or<>>,
                                   on_masks<std::bit_xor<>>};

/// Also packs a list of registers into one, and unpacks one into a list.
void move(Statement& s) {
    const Type type = s.take_type();
    const Operand &to = s.operands.at(0), &from = s.operands.at(1);
    if (type == predicate) {
        s.emit(on_masks<decltype(first)>, {s.write(type), s.read(1, type)});
        return;
    }
    const auto parts = static_cast<int>(std::max(to.count(), from.count()));
    const Type part{'b', type.bits / parts};
    const auto number = [&](U64 value) { return s.assembler().constant(value, u32); };
    s.with_bits(type, [&]<class T>(T) {
        if (parts == 1 && from.offset == 0) {
            s.apply<T, T>(std::identity{});
        } else if (parts == 1) {
            s.emit<T, T, T>(std::plus{}, s.write(type), s.read(1, type),
                            s.assembler().constant(from.offset, type));
        } else if (to.count() > 1) {
            for (int k = 0; k < parts; ++k) {
                s.emit<U32, T, U32>([](T a, U32 shift) { return a >> shift; },
                                    s.write(to.item(k), part), s.read(1, type),
                                    number(U64(k) * part.bits));
            }
        } else {
            const auto append = [](T high, U32 low, U32 bits) {
                return high << bits | (low & ((T{1} << bits) - 1));
            };
            Row packed = s.assembler().constant(0, type);
            for (int k = parts - 1; k >= 0; --k) {
                const Row next = k == 0 ? s.write(type) : s.assembler().new_row(type);
                s.emit<T, T, U32, U32>(append, next, packed, s.read(from.item(k), part),
                                       number(part.bits));
                packed = next;
            }
        }
    });
}

template <class T>
Handler comparison(Statement& s) {
    const auto is = [&]<class F>(Text name, F, Handler& found) {
        if (s.take(name)) found = lanewise<F, bool, T, T>;
    };
    Handler found = nullptr;
    is("eq", std::equal_to{}, found);
    is("ne", [](T a, T b) { return a < b || a > b; }, found);
    for (const Text name : {"lt", "lo"}) is(name, std::less{}, found);
    for (const Text name : {"le", "ls"}) is(name, std::less_equal{}, found);
    for (const Text name : {"gt", "hi"}) is(name, std::greater{}, found);
    for (const Text name : {"ge", "hs"}) is(name, std::greater_equal{}, found);
    if constexpr (std::is_floating_point_v<T>) {
        is("equ", [](T a, T b) { return !std::islessgreater(a, b); }, found);
        is("neu", std::not_equal_to{}, found);
        is("ltu", [](T a, T b) { return !(a >= b); }, found);
        is("leu", [](T a, T b) { return !(a > b); }, found);
        is("gtu", [](T a, T b) { return !(a <= b); }, found);
        is("geu", [](T a, T b) { return !(a < b); }, found);
        is("num", [](T a, T b) { return !std::isunordered(a, b); }, found);
        is("nan", [](T a, T b) { return std::isunordered(a, b); }, found);
    }
    if (found == nullptr) s.refuse();
    return found;
}

void compare(Statement& s) {
    const Type type = s.take_type();
    s.flush_subnormals = s.take("ftz");
    s.double_precision = type == type_of<double>();
    Handler handler = nullptr;
    const auto choose = [&]<class T>(T) { handler = comparison<T>(s); };
    type.kind == 'f' ? s.with<float, double>(type, choose) : s.with_integer(type, choose);
    if (s.operands.at(0).count() > 1) s.refuse();
    const int connective = s.take_one_of({"and", "or", "xor"});
    const Row result = connective < 0 ? s.write(predicate) : s.assembler().new_row(predicate);
    s.emit(handler, {result, s.read(1, type), s.read(2, type)});
    if (connective >= 0) {
        s.emit(connectives[connective], {s.write(predicate), result, s.read(3, predicate)});
    }
}

template <class T>
T field_mask(U32 length) {
    return length >= 8 * sizeof(T) ? ~T{0} : (T{1} << length) - 1;
}

template <class T>
void on_bits(Statement& s) {
    using U = std::make_unsigned_t<T>;
    using W = Stored<T>;
    constexpr static U32 width = 8 * sizeof(T);
    constexpr static auto shifted = [](T a, U32 n) -> T {
        return n < width ? a >> n : std::is_signed_v<T> ? a >> (width - 1) : 0;
    };
    const Text op = s.name;
    if (op == "and") s.apply<W, W, W>(std::bit_and{});
    if (op == "or") s.apply<W, W, W>(std::bit_or{});
    if (op == "xor") s.apply<W, W, W>(std::bit_xor{});
    if (op == "not") s.apply<W, W>(std::bit_not{});
    if (op == "shl") s.apply<W, W, U32>([](W a, U32 n) { return n < width ? a << n : 0; });
    if (op == "shr") s.apply<T, T, U32>(shifted);
    if constexpr (sizeof(T) >= 4) {
        if (op == "popc") s.apply<U32, U>([](U a) { return std::popcount(a); });
        if (op == "clz") s.apply<U32, U>([](U a) { return std::countl_zero(a); });
        if (op == "brev") {
            s.apply<U, U>([](U a) {
                U reversed = 0;
                for (U32 k = 0; k < width; ++k) reversed |= (a >> k & 1) << (width - 1 - k);
                return reversed;
            });
        }
        if (op == "bfind") {
            constexpr static auto highest = [](T a) {
                return static_cast<int>(std::bit_width(U(a ^ shifted(a, width)))) - 1;
            };
            s.take("shiftamt")
                ? s.apply<int, T>([](T a) { return highest(a) < 0 ? -1 : width - 1 - highest(a); })
                : s.apply<int, T>(highest);
        }
        if (op == "bfe") {
            s.apply<T, T, U32, U32>([](T a, U32 start, U32 length) -> T {
                const U32 spare = width - std::min(length & 255, width);
                return spare == width ? 0 : shifted(T(U(shifted(a, start & 255)) << spare), spare);
            });
        }
        if (op == "bfi") {
            s.apply<U, U, U, U32, U32>([](U field, U base, U32 start, U32 length) {
                start &= 255;
                if (start >= width) return base;
                const U mask = field_mask<U>(length & 255) << start;
                return (base & ~mask) | (field << start & mask);
            });
        }
    }
}

bool on_words(Statement& s) {
    if (s.name == "prmt") {
        s.apply<U32, U32, U32, U32>([](U32 a, U32 b, U32 choice) {
            U32 result = 0;
            for (int k = 0; k < 4; ++k, choice >>= 4) {
                const auto byte = static_cast<U32>((U64{b} << 32 | a) >> 8 * (choice & 7) & 255);
                result |= ((choice & 8) != 0 ? (byte >> 7) * 255 : byte) << 8 * k;
            }
            return result;
        });
    } else if (s.name == "lop3") {
        s.apply<U32, U32, U32, U32, U32>([](U32 a, U32 b, U32 c, U32 table) {
            U32 result = 0;
            for (U32 k = 0; k < 8; ++k) {
                const U32 term =
                    (a ^ ((k >> 2) - 1)) & (b ^ ((k >> 1 & 1) - 1)) & (c ^ ((k & 1) - 1));
                result |= term & -(table >> k & 1);
            }
            return result;
        });
    } else if (s.name == "bmsk" && s.take("clamp")) {
        s.apply<U32, U32, U32>([](U32 start, U32 length) {
            return start < 32 ? field_mask<U32>(length) << start : 0;
        });
    } else if (s.name == "shf") {
        const Row given = s.read(3, u32);
        const Row n = s.take_one_of({"wrap", "clamp"}) == 0
                          ? s.compute<U32, U32>([](U32 c) { return c & 31; }, given)
                          : s.compute<U32, U32>([](U32 c) { return std::min(c, 32U); }, given);
        const auto left = [](U32 a, U32 b, U32 c) { return (U64{b} << 32 | a) << c % 64 >> 32; };
        const auto right = [](U32 a, U32 b, U32 c) { return (U64{b} << 32 | a) >> c % 64; };
        s.emit(s.take_one_of({"l", "r"}) == 0 ? lanewise<decltype(left), U32, U32, U32, U32>
                                              : lanewise<decltype(right), U32, U32, U32, U32>,
               {s.write(u32), s.read(1, u32), s.read(2, u32), n});
    } else {
        return false;
    }
    return s.take("b32");
}

}  // namespace

bool decode_logic(Statement& s) {
    const Text op = s.name;
    constexpr Text bit_operations[] = {"and",  "or",  "xor",  "not",   "shl", "shr",
                                       "popc", "clz", "brev", "bfind", "bfe", "bfi"};
    const auto* bit_operation = std::ranges::find(bit_operations, op);
    const auto index = bit_operation - std::begin(bit_operations);
    if (op == "mov") {
        move(s);
    } else if (op == "setp") {
        compare(s);
    } else if (op == "selp") {
        s.with_bits(s.take_type(), [&]<class T>(T) {
            s.apply<T, T, T, bool>([](T a, T b, bool p) { return b ^ ((a ^ b) & -T{p}); });
        });
    } else if (op == "testp") {
        const int test = s.take_one_of({"finite", "infinite", "notanumber"});
        s.with<float, double>(s.take_type(), [&]<class T>(T) {
            if (test == 0) s.apply<bool, T>([](T a) { return std::isfinite(a); });
            if (test == 1) s.apply<bool, T>([](T a) { return std::isinf(a); });
            if (test == 2) s.apply<bool, T>([](T a) { return std::isnan(a); });
        });
    } else if (index < 3 && s.take("pred")) {
        s.emit(connectives[index],
               {s.write(predicate), s.read(1, predicate), s.read(2, predicate)});
    } else if (op == "not" && s.take("pred")) {
        s.emit(on_masks<decltype(not_first)>, {s.write(predicate), s.read(1, predicate)});
    } else if (bit_operation != std::end(bit_operations)) {
        s.with_integer(s.take_type(), [&]<class T>(T) { on_bits<T>(s); });
    } else {
        return on_words(s);
    }
    return true;
}

}  // namespace ptxsim

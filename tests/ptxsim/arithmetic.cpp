// Integer and floating-point arithmetic, and conversions. Approximate functions are given their
// correctly rounded values, which is within every bound of the PTX manual; see inexact.hpp for
// others.
#include <cfenv>
#include <cmath>
#include <limits>

#include "inexact.hpp"
#include "statement.hpp"

namespace ptxsim {
namespace {

__extension__ using Int128 = __int128;
__extension__ using UInt128 = unsigned __int128;

template <class T>
using Wide = std::conditional_t<
    std::is_signed_v<T>,
    std::conditional_t<sizeof(T) == 2, int,
                       std::conditional_t<sizeof(T) == 4, std::int64_t, Int128>>,
    std::conditional_t<sizeof(T) == 2, unsigned,
                       std::conditional_t<sizeof(T) == 4, std::uint64_t, UInt128>>>;

int take_rounding(Statement& s) {
    constexpr int modes[] = {FE_TONEAREST, FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD};
    return modes[1 + s.take_one_of({"rn", "rz", "rm", "rp"})];
}

void set_rounding(Instruction& instruction, int mode) {
    if (mode == FE_TONEAREST) return;
    instruction.mode = mode;
    instruction.inner = std::exchange(instruction.run, [](Warp& w, const Instruction& in, Mask m) {
        std::fesetround(in.mode);
        in.inner(w, in, m);
        std::fesetround(FE_TONEAREST);
    });
}

template <class T>
Instruction& real_operation(Statement& s, bool coarse) {
    const Text op = s.name;
    if (op == "add") return s.apply<T, T, T>(std::plus{});
    if (op == "sub") return s.apply<T, T, T>(std::minus{});
    if (op == "mul") return s.apply<T, T, T>(std::multiplies{});
    if (op == "div") return s.apply<T, T, T>(std::divides{});
    if (op == "fma" || op == "mad") {
        return s.apply<T, T, T, T>([](T a, T b, T c) { return std::fma(a, b, c); });
    }
    if (op == "neg") return s.apply<T, T>(std::negate{});
    if (op == "abs") return s.apply<T, T>([](T a) { return std::fabs(a); });
    if (op == "min")
        return s.apply<T, T, T>([](T a, T b) { return a < b || std::isnan(b) ? a : b; });
    if (op == "max")
        return s.apply<T, T, T>([](T a, T b) { return a > b || std::isnan(b) ? a : b; });
    if (op == "copysign") return s.apply<T, T, T>([](T a, T b) { return std::copysign(b, a); });
    if (op == "sqrt") return s.apply<T, T>([](T a) { return std::sqrt(a); });
    if (coarse) {  // these give the high word only
        constexpr static auto high = [](double a) { return stored(a) >> 32 << 32; };
        using U = std::uint64_t;
        if (op == "rcp") return s.apply<U, double>([](double a) { return high(1 / a); });
        if (op == "rsqrt")
            return s.apply<U, double>([](double a) { return high(1 / std::sqrt(a)); });
    }
    if (op == "rcp") return s.apply<T, T>([](T a) { return 1 / a; });
    if (op == "rsqrt") return s.apply<T, T>([](T a) { return 1 / std::sqrt(double{a}); });
    if (op == "ex2") return s.apply<T, T>([](T a) { return std::exp2(a); });
    if (op == "lg2") return s.apply<T, T>([](T a) { return std::log2(a); });
    if (op == "sin") return s.apply<T, T>([](T a) { return std::sin(a); });
    if (op == "cos") return s.apply<T, T>([](T a) { return std::cos(a); });
    if (op == "tanh") return s.apply<T, T>([](T a) { return std::tanh(a); });
    s.refuse();
}

/// a + b + carry or a - b - borrow, which may set the flag.
template <class T>
void add_with_carry(Statement& s, Row a, Row b) {
    using U = Stored<T>;
    const Row flag = s.assembler().carry();
    const Row in = s.name.ends_with('c') ? flag : s.assembler().constant(0, u32);
    const auto emit = [&]<class Sum>(Sum) {
        const Row sum = s.compute<U, U, U, unsigned>(Sum{}, a, b, in);
        const auto carry = [](U x, U y, unsigned c) { return Sum{}(x, y, c) >> 8 * sizeof(U) & 1; };
        if (s.take("cc")) s.emit<unsigned, U, U, unsigned>(carry, flag, a, b, in);
        s.emit<U, U>(std::identity{}, s.write(type_of<U>()), sum);
    };
    if (s.name.starts_with("sub"))
        return emit([](U x, U y, unsigned c) { return Wide<U>{x} - y - c; });
    emit([](U x, U y, unsigned c) { return Wide<U>{x} + y + c; });
}

template <class T>
void multiply(Statement& s, bool carries) {
    using U = Stored<T>;
    constexpr auto low = [](U a, U b) { return a * b; };
    constexpr auto high = [](T a, T b) { return Wide<T>{a} * b >> 8 * sizeof(T); };
    constexpr Type type = type_of<T>();
    const int half = s.take_one_of({"lo", "hi", "wide"});
    if (half < 0) s.refuse();
    if (half == 2) {
        if constexpr (sizeof(T) < 8) {
            using W = Wide<T>;
            s.name == "mul" ? s.apply<W, T, T>([](W a, W b) { return a * b; })
                            : s.apply<W, T, T, W>([](W a, W b, W c) { return a * b + c; });
        }
    } else if (s.name == "mul") {
        half == 0 ? s.apply<U, U, U>(low) : s.apply<T, T, T>(high);
    } else if (half == 0 && !carries) {
        s.apply<U, U, U, U>([](U a, U b, U c) { return a * b + c; });
    } else {
        const Row a = s.read(1, type), b = s.read(2, type);
        const Row product =
            half == 0 ? s.compute<U, U, U>(low, a, b) : s.compute<T, T, T>(high, a, b);
        add_with_carry<T>(s, product, s.read(3, type));
    }
}

template <class T>
void integer_operation(Statement& s, bool carries) {
    using U = Stored<T>;
    const Text op = s.name;
    if (op == "mul" || op == "mad" || op == "madc") return multiply<T>(s, carries);
    if (carries) return add_with_carry<T>(s, s.read(1, type_of<T>()), s.read(2, type_of<T>()));
    // Idle lanes hold anything, so no division may trap.
    constexpr static auto quotient = [](T a, T b) -> T {
        return b == 0 ? T(-1) : std::is_signed_v<T> && b == T(-1) ? T(0 - U(a)) : a / b;
    };
    if (op == "add") s.apply<U, U, U>(std::plus{});
    if (op == "sub") s.apply<U, U, U>(std::minus{});
    if (op == "neg") s.apply<U, U>(std::negate{});
    if (op == "abs") s.apply<T, T>([](T a) { return a > 0 ? U(a) : 0 - U(a); });
    if (op == "min") s.apply<T, T, T>([](T a, T b) { return std::min(a, b); });
    if (op == "max") s.apply<T, T, T>([](T a, T b) { return std::max(a, b); });
    if (op == "div") s.apply<T, T, T>(quotient);
    if (op == "rem") s.apply<T, T, T>([](T a, T b) { return U(a) - U(quotient(a, b)) * U(b); });
}

template <class To, class From>
To converted(From a) {
    if constexpr (std::is_floating_point_v<From> && std::is_integral_v<To>) {
        using Limits = std::numeric_limits<To>;
        if (std::isnan(a))
            return sizeof(From) == 8 || sizeof(To) == 8 ? To(To{1} << (8 * sizeof(To) - 1)) : 0;
        if (a <= static_cast<From>(Limits::min())) return Limits::min();
        if (a >= static_cast<From>(Limits::max())) return Limits::max();
    }
    return static_cast<To>(a);  // NOLINT(bugprone-signed-char-misuse)
}

void convert(Statement& s) {
    const Type to = s.take_type(), from = s.take_type();
    const int rounding = take_rounding(s), whole = s.take_one_of({"rni", "rzi", "rmi", "rpi"});
    s.flush_subnormals = s.take("ftz");
    s.saturate = to.kind == 'f' && s.take("sat");
    s.double_precision = to == type_of<double>() || from == type_of<double>();
    Row source = s.read(1, from);
    if (whole >= 0) {
        s.with<float, double>(from, [&]<class T>(T) {
            source = whole == 0   ? s.compute<T, T>([](T a) { return std::nearbyint(a); }, source)
                     : whole == 1 ? s.compute<T, T>([](T a) { return std::trunc(a); }, source)
                     : whole == 2 ? s.compute<T, T>([](T a) { return std::floor(a); }, source)
                                  : s.compute<T, T>([](T a) { return std::ceil(a); }, source);
        });
    }
    const auto with_any = [&](Type type, const auto& visit) {
        if (type.kind == 'f') return s.with<float, double>(type, visit);
        if (type.bits == 8) return s.with<std::int8_t, std::uint8_t>(type, visit);
        s.with_integer(type, visit);
    };
    with_any(to, [&]<class To>(To) {
        with_any(from, [&]<class From>(From) {
            const auto cast = [](From a) { return converted<To>(a); };
            set_rounding(s.emit<To, From>(cast, s.write(to), source), rounding);
        });
    });
}

bool among(Text name, std::initializer_list<Text> names) {
    return std::ranges::find(names, name) != names.end();
}

}  // namespace

bool decode_arithmetic(Statement& s) {
    if (s.name == "cvt") {
        convert(s);
        return true;
    }
    const bool integers = among(s.name, {"add", "sub", "mul", "mad", "div", "rem", "neg", "abs",
                                         "min", "max", "addc", "subc", "madc"});
    if (!integers && !among(s.name, {"fma", "copysign", "sqrt", "rcp", "rsqrt", "ex2", "lg2", "sin",
                                     "cos", "tanh"})) {
        return false;
    }
    const Type type = s.take_type();
    if (type.kind != 'f') {
        if (!integers) return false;
        const bool carries = s.name.ends_with('c') || s.has("cc");
        s.with_integer(type, [&]<class T>(T) { integer_operation<T>(s, carries); });
        return true;
    }
    s.double_precision = type.bits == 64;
    s.flush_subnormals = s.take("ftz");
    s.saturate = s.take("sat");
    const int approximation = s.take_one_of({"approx", "full"});
    const bool coarse = approximation == 0 && s.flush_subnormals && type.bits == 64;
    const bool names_rounding = s.has("rn") || s.has("rz") || s.has("rm") || s.has("rp");
    if (!names_rounding && contract(s, type)) return true;
    const int rounding = take_rounding(s);
    s.with<float, double>(
        type, [&]<class T>(T) { set_rounding(real_operation<T>(s, coarse), rounding); });
    if (approximation >= 0) perturb(s, type, coarse);
    return true;
}

}  // namespace ptxsim

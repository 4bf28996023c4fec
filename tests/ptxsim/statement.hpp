// One PTX statement on its way to becoming instructions.
#pragma once

#include <algorithm>
#include <functional>

#include "lanewise.hpp"

namespace ptxsim {

inline constexpr Type predicate{'p', 1}, u32{'u', 32}, u64{'u', 64};

/// A register, a constant, a variable's address, or a list in braces or around a bar.
struct Operand {
    enum Kind : std::uint8_t { sink, register_, number, variable, list } kind = sink;
    Row row = 0;
    Type type;
    std::uint64_t value = 0;   // of a number; a variable's address in its space
    std::uint64_t offset = 0;  // in [base+offset]
    Text space;                // of a variable
    bool negated = false;
    std::vector<Operand> items;

    const Operand& item(std::size_t k) const { return kind == list ? items.at(k) : *this; }
    std::size_t count() const { return kind == list ? items.size() : 1; }
};

/// Appends instructions and registers to a kernel.
class Assembler {
  public:
    Kernel kernel;
    /// For `contract`: the factors of the products that registers hold, since the last label.
    std::map<Row, std::pair<Row, Row>> products;

    Row new_row(Type type);
    Row constant(std::uint64_t value, Type type);
    /// Holds the carry flag, as a 32-bit number.
    Row carry();

  private:
    std::map<std::pair<std::uint64_t, int>, Row> constants_;
    Row carry_ = 0;
};

class Statement {
  public:
    Statement(Assembler& assembler, Text opcode, Text text, const Operand& guard);

    Text name;
    std::vector<Operand> operands;

    /// Modifiers are used up as they are understood. Any that is left makes the opcode unknown.
    bool take(Text modifier);
    bool has(Text modifier) const { return std::ranges::count(modifiers_, modifier) > 0; }
    /// The position of the modifier among the choices, or -1.
    int take_one_of(std::initializer_list<Text> choices);
    Type take_type();
    bool guarded() const { return guarded_; }
    [[noreturn]] void refuse() const;

    Row read(const Operand& operand, Type type);
    Row write(const Operand& operand, Type type);
    Row read(std::size_t k, Type type) { return read(operands.at(k), type); }
    Row write(Type type) { return write(operands.at(0), type); }
    Assembler& assembler() const { return assembler_; }

    Instruction& emit(Handler run, std::initializer_list<Row> rows);

    /// Emits result = f(arguments...).
    template <class Result, class... Arguments, class F, class... Rows>
    Instruction& emit(F, Row result, Rows... arguments) {
        static_assert(sizeof...(Arguments) == sizeof...(Rows));
        return emit(lanewise<F, Result, Arguments...>, {result, arguments...});
    }

    /// The same, into a new register.
    template <class Result, class... Arguments, class F, class... Rows>
    Row compute(F f, Rows... arguments) {
        const Row result = assembler_.new_row(type_of<Result>());
        emit<Result, Arguments...>(f, result, arguments...);
        return result;
    }

    /// The same, on the statement's own operands.
    template <class Result, class... Arguments, class F>
    Instruction& apply(F f) {
        return [&]<std::size_t... K>(std::index_sequence<K...>) -> Instruction& {
            if (operands.size() != sizeof...(K) + 1) refuse();
            const std::array<Row, sizeof...(K)> rows{read(K + 1, type_of<Arguments>())...};
            return emit<Result, Arguments...>(f, write(type_of<Result>()), rows[K]...);
        }(std::index_sequence_for<Arguments...>{});
    }

    /// Calls visit(T{}) for the one of the candidates that is `type`. Untyped bits are unsigned.
    template <class... Candidates, class Visit>
    void with(Type type, const Visit& visit) {
        if (type.kind == 'b') type.kind = 'u';
        if (!((type == type_of<Candidates>() && (visit(Candidates{}), true)) || ...)) refuse();
    }
    template <class Visit>
    void with_integer(Type type, const Visit& visit) {
        with<std::int16_t, std::uint16_t, std::int32_t, std::uint32_t, std::int64_t, std::uint64_t>(
            type, visit);
    }
    /// For operations that only move bits.
    template <class Visit>
    void with_bits(Type type, const Visit& visit) {
        with<std::uint32_t, std::uint64_t>(type.bits == 64 ? u64 : u32, visit);
    }

    /// What .ftz does to 32-bit floats, and .sat to a float result.
    bool flush_subnormals = false, saturate = false;
    bool double_precision = false;

    /// Emits what `write` left for afterwards.
    void finish();

  private:
    Assembler& assembler_;
    Text opcode_, text_;
    std::vector<Text> modifiers_;
    Instruction blank_;
    std::size_t first_;
    bool guarded_ = false;
    std::vector<std::function<void()>> afterwards_;
};

// The families of opcodes. Each says whether the statement is one of its own.
bool decode_arithmetic(Statement& s);
bool decode_logic(Statement& s);
bool decode_access(Statement& s);
bool decode_collective(Statement& s);

}  // namespace ptxsim

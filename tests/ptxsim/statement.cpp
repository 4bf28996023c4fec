#include "statement.hpp"

#include <cfloat>
#include <cmath>

#include "fault.hpp"

namespace ptxsim {
namespace {

constexpr auto same = [](auto a) { return a; };
constexpr auto flushed = [](float a) { return std::fabs(a) < FLT_MIN ? std::copysign(0.F, a) : a; };

int stored_bytes(Type type) { return type == predicate ? 0 : type.bits == 64 ? 8 : 4; }

}  // namespace

Row Assembler::new_row(Type type) {
    const auto row = static_cast<Row>(kernel.file_bytes);
    kernel.file_bytes += std::max(32, warp_size * stored_bytes(type));
    return row;
}

Row Assembler::constant(std::uint64_t value, Type type) {
    Row& row = constants_[{value, stored_bytes(type)}];
    if (row == 0) {
        row = new_row(type);
        kernel.constants.push_back({row, value, type});
    }
    return row;
}

Row Assembler::carry() {
    if (carry_ == 0) carry_ = new_row(u32);
    return carry_;
}

Statement::Statement(Assembler& assembler, Text opcode, Text text, const Operand& guard)
    : assembler_(assembler), opcode_(opcode), text_(text), first_(assembler.kernel.code.size()) {
    for (std::size_t start = 0; start <= opcode.size();) {
        const std::size_t end = std::min(opcode.find('.', start), opcode.size());
        modifiers_.push_back(opcode.substr(start, end - start));
        start = end + 1;
    }
    name = modifiers_.front();
    modifiers_.erase(modifiers_.begin());
    blank_.text = text;
    if (guard.kind == Operand::register_) {
        guarded_ = true;
        blank_.guard = guard.row;
        blank_.guard_flip = guard.negated ? all_lanes : 0;
    }
}

bool Statement::take(Text modifier) { return std::erase(modifiers_, modifier) > 0; }

int Statement::take_one_of(std::initializer_list<Text> choices) {
    const auto* found = std::ranges::find_if(choices, [&](Text choice) { return take(choice); });
    return found == choices.end() ? -1 : static_cast<int>(found - choices.begin());
}

Type Statement::take_type() {
    for (auto modifier = modifiers_.begin(); modifier != modifiers_.end(); ++modifier) {
        if (const auto type = Type::named(*modifier)) {
            modifiers_.erase(modifier);
            return *type;
        }
    }
    refuse();
}

void Statement::refuse() const {
    fail("kernel ", assembler_.kernel.name, ": unknown opcode ", opcode_, " in: ", text_);
}

Row Statement::read(const Operand& operand, Type type) {
    if (operand.kind == Operand::number || operand.kind == Operand::variable) {
        return assembler_.constant(operand.value, type);
    }
    if (operand.kind != Operand::register_) refuse();
    Row row = operand.row;
    if (operand.negated) return compute<bool, bool>([](bool p) { return !p; }, row);
    const int have = stored_bytes(operand.type), want = stored_bytes(type);
    if (have == 8 && want == 4) row = compute<std::uint32_t, std::uint64_t>(same, row);
    if (have == 4 && want == 8) row = compute<std::uint64_t, std::uint32_t>(same, row);
    if (flush_subnormals && type == type_of<float>()) row = compute<float, float>(flushed, row);
    return row;
}

Row Statement::write(const Operand& operand, Type type) {
    if (operand.kind == Operand::sink) return assembler_.new_row(type);
    if (operand.kind != Operand::register_) refuse();
    const Row row = operand.row;
    assembler_.products.erase(row);
    if (stored_bytes(operand.type) > stored_bytes(type)) {
        const Row narrow = assembler_.new_row(type);
        afterwards_.emplace_back([=, this] {
            type.kind == 's' ? emit<std::int64_t, std::int32_t>(same, row, narrow)
                             : emit<std::uint64_t, std::uint32_t>(same, row, narrow);
        });
        return narrow;
    }
    if (stored_bytes(operand.type) != stored_bytes(type)) refuse();
    afterwards_.emplace_back([=, this] {
        if (flush_subnormals && type == type_of<float>()) emit<float, float>(flushed, row, row);
        if (!saturate) return;
        with<float, double>(type, [&]<class T>(T) {
            emit<T, T>([](T a) { return a > 1 ? 1 : a > 0 ? a : 0; }, row, row);
        });
    });
    return row;
}

Instruction& Statement::emit(Handler run, std::initializer_list<Row> rows) {
    Instruction& in = assembler_.kernel.code.emplace_back(blank_);
    in.run = run;
    std::ranges::copy(rows, in.row.begin());
    return in;
}

void Statement::finish() {
    if (!modifiers_.empty()) refuse();
    for (const auto& work : afterwards_) work();
    std::vector<Instruction>& code = assembler_.kernel.code;
    if (code.size() == first_) return;
    code[first_].counts = 1;
    code[first_].counts_as_double = double_precision ? 1 : 0;
}

}  // namespace ptxsim

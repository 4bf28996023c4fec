// Reads a kernel's body: scopes, names, labels and control flow. Calls are inlined.
#include <deque>

#include "fault.hpp"
#include "statement.hpp"

namespace ptxsim {
namespace {

std::size_t place(std::size_t& used, const Variable& variable) {
    const std::size_t at = (used + variable.align - 1) / variable.align * variable.align;
    used = at + variable.bytes;
    return at;
}

Operand variable_at(Text space, std::uint64_t address) {
    Operand operand;
    operand.kind = Operand::variable;
    operand.space = space;
    operand.value = address;
    return operand;
}

class Decoder {
  public:
    Decoder(Module& module, std::string name) : module_(module) { kernel().name = std::move(name); }

    Kernel run(const Function& entry) {
        Scope& outermost = scopes_.emplace_back();
        for (const Variable& parameter : entry.parameters) {
            const std::size_t at = place(kernel().parameter_bytes, parameter);
            kernel().parameters.push_back({at, parameter.bytes});
            outermost.names[parameter.name] = variable_at(".param", parameter_window + at);
        }
        kernel().most_threads = entry.most_threads;
        read_function(entry, outermost);
        kernel().code.emplace_back().flow = Flow::exit;
        for (const auto& [instruction, scope, label] : branches_) {
            const Scope* owner = scope;
            while (owner != nullptr && !owner->labels.contains(label)) owner = owner->parent;
            if (owner == nullptr) fail("kernel ", kernel().name, " has no label ", label);
            kernel().code[instruction].target = owner->labels.at(label);
        }
        kernel().shared_bytes = (kernel().shared_bytes + 15) / 16 * 16;
        kernel().local_bytes = (kernel().local_bytes + 15) / 16 * 16;
        arrange_for_convergence(kernel().code);
        return std::move(kernel());
    }

  private:
    struct Scope {
        Scope* parent = nullptr;
        std::map<Text, Operand> names;
        std::map<Text, Type> numbered;
        std::map<Text, int> labels;
    };
    struct Branch {
        std::size_t instruction;
        const Scope* scope;
        Text label;
    };
    static constexpr Text end_of_function = "the end";

    Kernel& kernel() { return assembler_.kernel; }
    int here() { return static_cast<int>(kernel().code.size()); }

    void read_function(const Function& function, Scope& scope) {
        if (++depth_ > 32) fail("kernel ", kernel().name, ": recursion is not simulated");
        Tokens tokens(function.body);
        read_block(tokens, scope);
        scope.labels[end_of_function] = here();
        --depth_;
    }

    void read_block(Tokens& tokens, Scope& parent) {
        Scope& scope = scopes_.emplace_back();
        scope.parent = &parent;
        tokens.expect("{");
        while (!tokens.accept("}")) {
            const Text word = tokens.peek();
            if (word == "{") {
                read_block(tokens, scope);
            } else if (word == ".loc") {
                tokens.skip_line();
            } else if (word == ".pragma") {
                while (tokens.next() != ";") continue;
            } else if (word.starts_with('.')) {
                read_declaration(tokens, scope);
            } else if (!tokens.accept(";")) {
                read_statement(tokens, scope);
            }
        }
    }

    Operand new_register(Type type) {
        Operand operand;
        operand.kind = Operand::register_;
        operand.type = type;
        operand.row = assembler_.new_row(type);
        return operand;
    }

    Operand special(Text name) {
        Operand operand = new_register(u32);
        kernel().specials.push_back({operand.row, name});
        return operand;
    }

    void read_declaration(Tokens& tokens, Scope& scope) {
        for (Variable v = Variable::read(tokens);; v.read_name(tokens)) {
            if (v.space.starts_with(".reg.")) v.type = Type::named(v.space.substr(5)).value_or(u32);
            if (v.numbered) {
                scope.numbered[v.name] = v.type;
            } else if (v.space.starts_with(".reg")) {
                scope.names[v.name] = new_register(v.type);
            } else if (v.space == ".shared") {
                scope.names[v.name] = variable_at(v.space, place(kernel().shared_bytes, v));
            } else {  // the arguments of calls live in local memory too
                scope.names[v.name] = variable_at(".local", place(kernel().local_bytes, v));
            }
            if (!tokens.accept(",")) break;
        }
    }

    Operand look_up(Text name, Scope& innermost) {
        const Text stem = name.substr(0, name.find_last_not_of("0123456789") + 1);
        for (Scope* scope = &innermost; scope != nullptr; scope = scope->parent) {
            if (scope->names.contains(name)) return scope->names[name];
            if (stem != name && scope->numbered.contains(stem)) {
                return scope->names[name] = new_register(scope->numbered[stem]);
            }
        }
        if (outside_.contains(name)) return outside_[name];
        if (module_.variables.contains(name)) {
            Variable& v = module_.variables[name];
            if (v.space != ".shared") return variable_at(v.space, module_.address_of(v));
            return outside_[name] = v.unsized
                                        ? special("dynamic shared memory")
                                        : variable_at(v.space, place(kernel().shared_bytes, v));
        }
        Launch launch{&kernel(), {1, 1, 1}, {1, 1, 1}, 0, {}, {}};
        Warp probe;
        probe.launch = &launch;
        if (special_register(name, probe)) return outside_[name] = special(name);
        fail("kernel ", kernel().name, ": unknown name ", name);
    }

    Operand read_operand(Tokens& tokens, Scope& scope) {
        Operand operand;
        if (tokens.accept("[")) {
            operand = read_operand(tokens, scope);
            tokens.expect("]");
        } else if (tokens.accept("{") || tokens.accept("(")) {
            operand.kind = Operand::list;
            while (!tokens.accept("}") && !tokens.accept(")")) {
                operand.items.push_back(read_operand(tokens, scope));
                tokens.accept(",");
            }
        } else if (tokens.at_number()) {
            operand.kind = Operand::number;
            operand.value = tokens.number();
        } else if (tokens.accept("WARP_SZ")) {
            operand.kind = Operand::number;
            operand.value = warp_size;
        } else if (!tokens.accept("_")) {
            const bool negated = tokens.accept("!");
            operand = look_up(tokens.next(), scope);
            operand.negated = negated;
            if (tokens.accept("+")) {
                (operand.kind == Operand::variable ? operand.value : operand.offset) +=
                    tokens.number();
            }
        }
        if (!tokens.accept("|")) return operand;
        Operand pair;
        pair.kind = Operand::list;
        pair.items = {operand, read_operand(tokens, scope)};
        return pair;
    }

    void read_statement(Tokens& tokens, Scope& scope) {
        const char* start = tokens.peek().data();
        const Operand guard = tokens.accept("@") ? read_operand(tokens, scope) : Operand{};
        const Text opcode = tokens.next();
        if (tokens.accept(":")) {
            scope.labels[opcode] = here();
            assembler_.products.clear();
            if (!tokens.accept(".branchtargets")) return;
            do {
                jump_tables_[opcode].push_back(tokens.next());
            } while (tokens.accept(","));
            return;
        }
        Statement s(assembler_, opcode, Text(start, std::strchr(start, ';')), guard);
        if (s.name == "call") return read_call(s, tokens, scope);
        if (s.name == "bra" || s.name == "ret") {
            s.take("uni");
            branch(s, scope, s.name == "ret" ? end_of_function : tokens.next());
        } else if (s.name == "brx" && s.take("idx")) {
            read_jump(s, tokens, scope);
        } else if (s.name == "exit") {
            s.emit(nullptr, {}).flow = Flow::exit;
        } else if (s.name == "trap") {
            trap(s);
        } else {
            while (tokens.peek() != ";") {
                s.operands.push_back(read_operand(tokens, scope));
                tokens.accept(",");
            }
            const bool known =
                decode_logic(s) || decode_arithmetic(s) || decode_access(s) || decode_collective(s);
            if (!known) s.refuse();
        }
        s.finish();
    }

    Instruction& branch(Statement& s, const Scope& scope, Text label) {
        branches_.push_back({kernel().code.size(), &scope, label});
        Instruction& in = s.emit(nullptr, {});
        in.flow = Flow::branch;
        return in;
    }

    static void trap(Statement& s) {
        s.emit([](Warp& warp, const Instruction& in,
                  Mask active) { warp.fault(in, std::countr_zero(active), "trap"); },
               {});
    }

    void read_jump(Statement& s, Tokens& tokens, Scope& scope) {
        s.take("uni");
        const Row index = s.read(read_operand(tokens, scope), u32);
        tokens.expect(",");
        std::uint64_t k = 0;
        for (const Text label : jump_tables_.at(tokens.next())) {
            const Row chosen = s.compute<bool, std::uint32_t, std::uint32_t>(
                std::equal_to{}, index, assembler_.constant(k++, u32));
            Instruction& in = branch(s, scope, label);
            in.guard = chosen;
            in.guard_flip = 0;
        }
        trap(s);
    }

    void read_call(Statement& s, Tokens& tokens, Scope& scope) {
        s.take("uni");
        const Operand results = tokens.peek() == "(" ? read_operand(tokens, scope) : Operand{};
        tokens.accept(",");
        const Text name = tokens.next();
        const Operand arguments = tokens.accept(",") ? read_operand(tokens, scope) : Operand{};
        if (name == "__assertfail") return trap(s);
        if (!module_.functions.contains(name)) s.refuse();
        const Function& function = module_.functions[name];
        Scope& callee = scopes_.emplace_back();
        for (std::size_t k = 0; k < function.results.size(); ++k) {
            callee.names[function.results[k].name] = results.items.at(k);
        }
        for (std::size_t k = 0; k < function.parameters.size(); ++k) {
            callee.names[function.parameters[k].name] = arguments.items.at(k);
        }
        branch(s, callee, end_of_function).guard_flip ^= all_lanes;  // lanes that do not call
        s.finish();
        read_function(function, callee);
    }

    Module& module_;
    Assembler assembler_;
    std::deque<Scope> scopes_;
    std::map<Text, Operand> outside_;
    std::map<Text, std::vector<Text>> jump_tables_;
    std::vector<Branch> branches_;
    int depth_ = 0;
};

}  // namespace

Kernel decode(Module& module, Text entry, std::string name) {
    if (!module.functions.contains(entry)) fail("kernel ", name, " is not in the PTX");
    return Decoder(module, std::move(name)).run(module.functions[entry]);
}

}  // namespace ptxsim

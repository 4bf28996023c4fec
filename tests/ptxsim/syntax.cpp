#include "syntax.hpp"

#include <bit>
#include <cstring>

#include "fault.hpp"
#include "memory.hpp"

namespace ptxsim {
namespace {

bool is_word(char c) {
    return std::isalnum(c) != 0 || c == '_' || c == '$' || c == '%' || c == '.';
}

std::vector<Variable> read_parameters(Tokens& tokens) {
    std::vector<Variable> all;
    if (!tokens.accept("(")) return all;
    while (!tokens.accept(")")) {
        all.push_back(Variable::read(tokens));
        tokens.accept(",");
    }
    return all;
}

}  // namespace

std::optional<Type> Type::named(Text name) {
    if (name == "pred") return Type{'p', 1};
    if (name.size() < 2 || Text("busf").find(name[0]) == Text::npos) return {};
    for (const int bits : {8, 16, 32, 64}) {
        if (name.substr(1) == std::to_string(bits)) return Type{name[0], bits};
    }
    return {};
}

Text Tokens::next() {
    const auto skip_past = [&](Text end) {
        const std::size_t at = rest_.find(end);
        rest_.remove_prefix(at == Text::npos ? rest_.size() : at + end.size());
    };
    while (!rest_.empty()) {
        if (rest_.starts_with("//")) {
            skip_past("\n");
        } else if (rest_.starts_with("/*")) {
            skip_past("*/");
        } else if (std::isspace(rest_[0]) != 0) {
            rest_.remove_prefix(1);
        } else {
            break;
        }
    }
    std::size_t length = 0;
    while (length < rest_.size()) {
        if (rest_.substr(length, 2) == "::") {
            length += 2;
        } else if (is_word(rest_[length])) {
            ++length;
        } else {
            break;
        }
    }
    const Text current = token_;
    token_ = rest_.substr(0, std::max<std::size_t>(length, 1));
    rest_.remove_prefix(token_.size());
    return current;
}

bool Tokens::accept(Text token) {
    if (token_ != token) return false;
    next();
    return true;
}

void Tokens::expect(Text token) {
    if (!accept(token)) fail("expected '", token, "' at: ", token_, rest_.substr(0, 80));
}

void Tokens::skip_line() {
    rest_.remove_prefix(std::min(rest_.find('\n'), rest_.size()));
    next();
}

Text Tokens::block() {
    std::size_t length = 0;
    for (int depth = 1; depth > 0; ++length) {
        const char c = rest_.at(length);
        depth += c == '{' ? 1 : c == '}' ? -1 : 0;
    }
    const Text whole(token_.begin(), length + 1);
    rest_.remove_prefix(length);
    next();
    return whole;
}

bool Tokens::at_number() const { return token_ == "-" || std::isdigit(token_.at(0)) != 0; }

std::uint64_t Tokens::number() {
    const bool negative = accept("-");
    const std::string word(next());
    const bool hex_float = word.size() > 2 && Text("fFdD").find(word[1]) != Text::npos;
    char* end = nullptr;
    const std::uint64_t value = std::strtoull(&word[hex_float ? 2 : 0], &end, hex_float ? 16 : 0);
    if (*end != '\0' && *end != 'U') fail("cannot read the number ", word);
    return negative ? -value : value;
}

Variable Variable::read(Tokens& tokens) {
    Variable variable;
    variable.space = tokens.next();
    bool pointee = false;  // what follows .ptr describes the memory pointed at
    while (tokens.peek().starts_with('.')) {
        const Text word = tokens.next();
        pointee = pointee || word.starts_with(".ptr");
        if (word.ends_with(".align")) {
            const std::size_t align = tokens.number();
            if (!pointee) variable.align = align;
        } else if (const auto type = Type::named(word.substr(1))) {
            variable.type = *type;
        }
    }
    variable.align = std::max<std::size_t>(variable.align, variable.type.bits / 8);
    variable.read_name(tokens);
    return variable;
}

void Variable::read_name(Tokens& tokens) {
    name = tokens.next();
    bytes = type.bits / 8;
    numbered = tokens.accept("<");
    if (numbered) {
        tokens.number();
        tokens.expect(">");
    }
    if (tokens.accept("[")) {
        unsized = !tokens.at_number();
        bytes *= unsized ? 0 : tokens.number();
        tokens.expect("]");
    }
    if (!tokens.accept("=")) return;
    const bool list = tokens.accept("{");
    do {
        initial.push_back(tokens.number());
    } while (list && tokens.accept(","));
    if (list) tokens.expect("}");
}

Module::Module(Text ptx) {
    for (Tokens tokens(ptx); !tokens.peek().empty();) {
        const Text word = tokens.peek();
        if (word == ".global" || word == ".const" || word == ".shared") {
            const Variable variable = Variable::read(tokens);
            variables[variable.name] = variable;
        } else if (tokens.accept(".entry") || tokens.accept(".func")) {
            Function function;
            function.results = read_parameters(tokens);
            const Text name = tokens.next();
            function.parameters = read_parameters(tokens);
            while (tokens.peek() != "{" && tokens.peek() != ";") {
                if (tokens.next() != ".maxntid") continue;
                function.most_threads = tokens.number();
                while (tokens.accept(",")) function.most_threads *= tokens.number();
            }
            if (tokens.peek() == ";") continue;
            function.body = tokens.block();
            functions[name] = function;
        } else if (tokens.accept(".target")) {
            target = std::stoi(std::string(tokens.next().substr(3)));
        } else if (word == ".file") {
            tokens.skip_line();
        } else if (word == "{") {
            tokens.block();  // debugging sections
        } else {
            tokens.next();
        }
    }
}

std::uint64_t Module::address_of(Variable& variable) {
    if (variable.address != 0) return variable.address;
    const Region& region = memory().allocate(variable.bytes, Region::device);
    std::memset(region.host, 0, variable.bytes);
    const std::size_t size = variable.type.bits / 8;
    for (std::size_t k = 0; k < variable.initial.size(); ++k) {
        std::memcpy(region.host + k * size, &variable.initial[k], size);
    }
    return variable.address = region.begin;
}

}  // namespace ptxsim

// The text of PTX: tokens, declarations, and a module's table of contents.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string_view>
#include <vector>

namespace ptxsim {

using Text = std::string_view;

struct Type {
    char kind = 'b';  // b, u, s, f, or p for a predicate
    int bits = 0;

    static std::optional<Type> named(Text name);
    bool operator==(const Type&) const = default;
};

class Tokens {
  public:
    explicit Tokens(Text text) : rest_(text) { next(); }

    Text peek() const { return token_; }
    Text next();
    bool accept(Text token);
    void expect(Text token);
    void skip_line();
    /// From an opening brace to its partner.
    Text block();
    /// An integer, or the bits of a float, with its sign.
    std::uint64_t number();
    bool at_number() const;

  private:
    Text token_, rest_;
};

struct Variable {
    Text space, name;
    Type type;
    std::size_t align = 1, bytes = 0;
    bool numbered = false;  // %r<9> declares %r0 to %r8
    bool unsized = false;
    std::vector<std::uint64_t> initial;
    std::uint64_t address = 0;  // of a global, once it is in device memory

    /// Reads a state space, attributes and a first name.
    static Variable read(Tokens& tokens);
    void read_name(Tokens& tokens);
};

struct Function {
    std::vector<Variable> results, parameters;
    std::uint64_t most_threads = 1024;
    Text body;  // parsed when first launched
};

struct Module {
    explicit Module(Text ptx);

    int target = 0;
    std::map<Text, Function> functions;
    std::map<Text, Variable> variables;

    /// The device address of a global or constant variable.
    std::uint64_t address_of(Variable& variable);
};

}  // namespace ptxsim

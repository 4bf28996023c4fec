// Compiled formulas, by the names that the Python classes use.
#pragma once

#include <map>
#include <string_view>

#include "base/errors.hpp"

namespace hx {

template <class Compiled>
using Registry = std::map<std::string_view, Compiled>;

template <class Compiled>
const Compiled& find_formula(const Registry<Compiled>& formulas, std::string_view name) {
    const auto found = formulas.find(name);
    if (found == formulas.end())
        throw std::invalid_argument(text("No formula is named ", name, "."));
    return found->second;
}

}  // namespace hx

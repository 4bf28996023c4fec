// Where hardware may round differently from the letter of the PTX.
#pragma once

#include "statement.hpp"

namespace ptxsim {

/// With PTXSIM_INEXACT, gives the result of an approximate instruction that has just been emitted
/// an error up to the bound of the PTX manual. `high_word_only` is for .approx.ftz.f64.
void perturb(Statement& s, Type type, bool high_word_only);

/// With PTXSIM_FUSE, does as ptxas may for mul, add and sub that name no rounding. Returns true if
/// it has emitted the statement.
bool contract(Statement& s, Type type);

}  // namespace ptxsim

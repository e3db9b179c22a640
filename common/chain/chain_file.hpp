#pragma once

#include <string>

#include "common/chain/chain.hpp"

namespace mpager::chain {

// Reads JSON with the matrix under "P", or a CSV matrix, of at most kMaxStates states. Rows that
// miss a sum of 1 by rounding alone are rescaled. "-" is standard input. Throws InputError.
Chain read_chain_file(const std::string& path);

}  // namespace mpager::chain

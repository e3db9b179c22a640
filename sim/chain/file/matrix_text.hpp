#pragma once

#include <string>
#include <vector>

#include "common/chain/chain.hpp"
#include "common/input/byte_reader.hpp"

namespace mpager::sim {

using Rows = std::vector<std::vector<double>>;

// `slack` is room for labels and titles.
inline void check_states(size_t rows_or_columns, size_t slack = 0) {
  if (rows_or_columns > chain::kMaxStates + slack) {
    throw InputError("the matrix is larger than the limit of " + std::to_string(chain::kMaxStates) +
                     " states");
  }
}

// Both throw InputError as soon as the matrix is too large, and leave it to the caller to check
// the shape and the values.
Rows parse_json_matrix(trace::ByteReader input);
// Cells are divided by commas, semicolons, tabs or spaces. Titles, a header, row labels, quotes,
// blank lines and # comments may occur.
Rows parse_csv_matrix(trace::ByteReader input);

}  // namespace mpager::sim

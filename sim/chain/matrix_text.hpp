#pragma once

#include <string_view>
#include <vector>

namespace mpager::sim {

using Rows = std::vector<std::vector<double>>;

// Both throw InputError, and leave it to the caller to check the shape and the values.
Rows parse_json_matrix(std::string_view text);
// Cells are divided by commas, semicolons, tabs or spaces. Titles, a header, row labels, quotes,
// blank lines and # comments may occur.
Rows parse_csv_matrix(std::string_view text);

}  // namespace mpager::sim

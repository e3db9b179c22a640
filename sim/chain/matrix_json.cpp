#include <nlohmann/json.hpp>
#include <string>

#include "common/base/error.hpp"
#include "common/base/format_version.hpp"
#include "sim/chain/matrix_text.hpp"

namespace mpager::sim {

Rows parse_json_matrix(std::string_view text) {
  nlohmann::json document;
  try {
    document = nlohmann::json::parse(text, nullptr, true, /*ignore_comments=*/true);
  } catch (const nlohmann::json::exception& error) {
    const std::string message = error.what();
    throw InputError("invalid JSON: " + message.substr(message.find("] ") + 2, 200));
  }
  check_format_version(document, kChainFormat);
  const nlohmann::json& matrix = document.contains("P") ? document["P"] : document;
  if (!matrix.is_array()) {
    throw InputError(R"(expected the transition matrix under "P", as in {"P": [[0, 1], [1, 0]]})");
  }
  Rows rows;
  for (const nlohmann::json& row : matrix) {
    const std::string where = "the row of state " + std::to_string(rows.size());
    if (!row.is_array()) {
      throw InputError(where + " is not an array");
    }
    rows.emplace_back();
    for (const nlohmann::json& cell : row) {
      if (!cell.is_number()) {
        throw InputError(where + " holds a JSON " + cell.type_name() + " where a number belongs");
      }
      rows.back().push_back(cell.get<double>());
    }
  }
  return rows;
}

}  // namespace mpager::sim

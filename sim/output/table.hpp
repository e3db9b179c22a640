#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace mpager::sim {

// The first alternative is for a field that is undefined. Text is borrowed.
using Value = std::variant<std::monostate, uint64_t, double, std::string_view>;

struct Field {
  const char* name;
  Value value;
};

// The rows of a table all have the same names.
using Row = std::vector<Field>;

// Aligned, for people. `names` is any row.
std::string text_table(const Row& names, const std::vector<Row>& rows);
// One line for each field.
std::string text_list(const Row& row);

// Text stays text in a spreadsheet, even if it looks like a formula.
std::string csv_lines(const std::vector<Row>& rows);
std::string csv_header(const Row& names);

}  // namespace mpager::sim

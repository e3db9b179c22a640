#include "sim/output/table.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace mpager::sim {
namespace {

std::string spaced(std::string name) {
  std::ranges::replace(name, '_', ' ');
  return name;
}

std::string shown(const Value& value) {
  if (const auto* text = std::get_if<std::string_view>(&value)) {
    std::string harmless(*text);
    std::ranges::replace_if(
        harmless, [](unsigned char letter) { return letter < ' '; }, '?');
    return harmless;
  }
  if (const auto* real = std::get_if<double>(&value)) {
    return fmt::format("{:.{}f}", *real, std::abs(*real) < 1000 ? 4 : 0);
  }
  const auto* count = std::get_if<uint64_t>(&value);
  return count != nullptr ? std::to_string(*count) : "-";
}

std::string csv_text(std::string_view text) {
  const size_t start = text.find_first_not_of(" \n");
  const bool is_formula =
      text != "-" && start != std::string::npos && text.find_first_of("=+-@\t\r", start) == start;
  // A semicolon or a tab would start a new field in many a spreadsheet.
  if (!is_formula && text.find_first_of(",;\t\"\r\n") == std::string::npos) {
    return std::string(text);
  }
  std::string quoted = is_formula ? "\"'" : "\"";
  for (const char letter : text) {
    quoted.append(letter == '"' ? 2 : 1, letter);
  }
  return quoted + '"';
}

std::string csv_field(const Value& value) {
  if (const auto* text = std::get_if<std::string_view>(&value)) {
    return csv_text(*text);
  }
  if (const auto* real = std::get_if<double>(&value)) {
    return fmt::format("{}", *real);
  }
  return std::holds_alternative<uint64_t>(value) ? shown(value) : "";
}

}  // namespace

std::string text_table(const Row& names, const std::vector<Row>& rows) {
  std::vector<std::string> lines(rows.size() + 1);
  for (size_t column = 0; column < names.size(); ++column) {
    std::vector<std::string> fields{names[column].name};
    for (const Row& row : rows) {
      fields.push_back(shown(row[column].value));
    }
    const size_t width = std::ranges::max(fields, {}, &std::string::size).size();
    const bool is_text = std::holds_alternative<std::string_view>(names[column].value);
    for (size_t line = 0; line < lines.size(); ++line) {
      lines[line] += fmt::format(fmt::runtime(is_text ? "{:<{}}{}" : "{:>{}}{}"), fields[line],
                                 width, column + 1 < names.size() ? "  " : "\n");
    }
  }
  std::string table;
  for (const std::string& line : lines) {
    table += line;
  }
  return table;
}

std::string text_list(const Row& row) {
  std::string list;
  for (const Field& field : row) {
    list += fmt::format("{:21}{}\n", spaced(field.name), shown(field.value));
  }
  return list;
}

std::string csv_lines(const std::vector<Row>& rows) {
  std::string lines;
  for (const Row& row : rows) {
    for (const Field& field : row) {
      lines += csv_field(field.value) + (&field == &row.back() ? '\n' : ',');
    }
  }
  return lines;
}

std::string csv_header(const Row& names) {
  Row header;
  for (const Field& field : names) {
    header.push_back({field.name, field.name});
  }
  return csv_lines({header});
}

}  // namespace mpager::sim

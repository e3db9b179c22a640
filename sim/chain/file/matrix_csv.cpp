#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <numeric>
#include <optional>
#include <span>
#include <string>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/chain/chain.hpp"
#include "common/input/rows.hpp"
#include "common/trace/tables/column_names.hpp"
#include "sim/chain/file/matrix_text.hpp"

namespace mpager::sim {
namespace {

constexpr size_t kRoomForLabels = 16;
constexpr size_t kLongestLine = 4 * kMiB;

struct Line {
  std::string_view view() const { return {text.data(), text.size()}; }

  size_t number;
  std::vector<char> text;  // moving it leaves the cells valid
  std::vector<std::string_view> cells;
  char separator = ' ';
};

std::string_view trimmed(std::string_view text, const char* padding) {
  const size_t first = text.find_first_not_of(padding);
  if (first == std::string_view::npos) {
    return {};
  }
  return text.substr(first, text.find_last_not_of(padding) - first + 1);
}

std::optional<double> parse_cell(std::string_view cell) {
  const double unit = cell.ends_with('%') ? 0.01 : 1;
  std::string digits(trimmed(cell, "+% "));
  std::replace(digits.begin(), digits.end(), ',', '.');
  const std::optional<double> value = parse_number<double>(digits);
  return value ? std::optional(*value * unit) : std::nullopt;
}

bool is_number(std::string_view cell) { return parse_cell(cell).has_value(); }

// It stops at the first cell beyond the limit.
std::vector<std::string_view> split_cells(std::string_view line, char separator) {
  std::vector<std::string_view> cells;
  bool quoted = false;
  size_t start = 0;
  for (size_t at = 0; at <= line.size() && cells.size() <= chain::kMaxStates + kRoomForLabels;
       ++at) {
    if (at < line.size() && (quoted || line[at] != separator)) {
      quoted ^= line[at] == '"';
      continue;
    }
    const std::string_view cell = trimmed(line.substr(start, at - start), " \t\"");
    if (!cell.empty() || separator != ' ') {
      cells.push_back(cell);
    }
    start = at + 1;
  }
  return cells;
}

bool divides(char separator, std::string_view line) {
  bool quoted = false;
  return std::ranges::any_of(trimmed(line, " \t"), [&](char letter) {
    quoted ^= letter == '"';
    return letter == separator && !quoted;
  });
}

// The one that sets the most numbers apart, since the others are a part of some label. In a tie the
// comma loses, for beside another separator it is a decimal mark.
char separator_of(std::string_view line) {
  std::string candidates = ";\t|,";
  std::erase_if(candidates, [&](char separator) { return !divides(separator, line); });
  const auto numbers = [&](char separator) {
    return std::ranges::count_if(split_cells(line, separator), is_number);
  };
  return candidates.empty() ? ' ' : *std::ranges::max_element(candidates, {}, numbers);
}

void split_line(Line& line, char separator) {
  line.separator = separator;
  line.cells = split_cells(line.view(), separator);
  check_states(line.cells.size(), kRoomForLabels);
  line.cells.resize(trace::filled_width(line.cells));
}

std::vector<Line> read_lines(trace::ByteReader input) {
  std::vector<Line> lines;
  for (trace::Rows source(std::move(input), trace::kWholeLine, kLongestLine); source.next();) {
    if (source.is_comment()) {
      continue;
    }
    Line line{source.line_number(), {source.line().begin(), source.line().end()}};
    split_line(line, separator_of(line.view()));
    if (!line.cells.empty()) {
      lines.push_back(std::move(line));
      check_states(lines.size(), kRoomForLabels);
    }
  }
  // A header has no numbers to tell its separator by, but the last line has.
  for (Line& line : lines) {
    const char of_rows = lines.back().separator;
    if (of_rows != line.separator && of_rows != ' ' && divides(of_rows, line.view())) {
      split_line(line, of_rows);
    }
  }
  std::erase_if(lines, [](const Line& line) { return line.cells.empty(); });
  return lines;
}

// Such as the "0,1,2" and ",0,1,2" that data frames write above their columns.
bool numbers_the_columns(const Line& line) {
  const size_t first = is_number(line.cells[0]) ? 0 : 1;
  for (size_t column = first; column < line.cells.size(); ++column) {
    if (line.cells[column] != std::to_string(column - first)) {
      return false;
    }
  }
  return true;
}

// Returns the last one that is all words.
Line drop_headings(std::vector<Line>& lines) {
  Line header{};
  while (!lines.empty() && std::ranges::none_of(lines[0].cells, is_number)) {
    header = std::move(lines[0]);
    lines.erase(lines.begin());
  }
  // "0,1" is also a valid first row, so it is a header only if there is a line to spare.
  if (!lines.empty() && numbers_the_columns(lines[0]) &&
      lines.size() > static_cast<size_t>(std::ranges::count_if(lines[0].cells, is_number))) {
    lines.erase(lines.begin());
  }
  return header;
}

// For labels that do not all match, whose columns are taken to be in the order of the rows.
void require_same_order(const Line& header, const std::vector<Line>& lines) {
  if (lines.empty() || lines[0].cells.size() != lines.size() + 1 ||
      header.cells.size() < lines.size()) {
    return;
  }
  const auto names = std::span(header.cells).last(lines.size());
  for (size_t row = 0; row < lines.size(); ++row) {
    const auto is_label = [label = trace::plain_name(lines[row].cells[0])](std::string_view name) {
      return !label.empty() && trace::plain_name(name) == label;
    };
    if (!is_label(names[row]) && std::ranges::any_of(names, is_label)) {
      throw InputError(
          fmt::format("line {}: '{}' heads another column, and the header does not spell every "
                      "label as its row does",
                      lines[row].number, excerpt(lines[row].cells[0])));
    }
  }
}

double probability_at(const Line& line, size_t column) {
  const std::string_view cell = column < line.cells.size() ? line.cells[column] : "";
  const std::optional<double> value = parse_cell(cell);
  if (!value) {
    throw InputError(fmt::format("line {}, column {}: expected a probability, found '{}'",
                                 line.number, column + 1, excerpt(cell)));
  }
  return *value;
}

// For each row, the column that the header names with the row's label. Nothing unless each has one
// of its own, and all other columns are notes: they may not be states whose rows were lost.
std::optional<std::vector<size_t>> match_labels(const Line& header, std::span<const Line> rows,
                                                size_t label_column) {
  // R leaves out the cell above the labels.
  const size_t shift = label_column == 0 && header.cells.size() == rows.size() ? 1 : 0;
  // A number above the labels makes it a row of the matrix.
  if (shift == 0 && label_column < header.cells.size() && is_number(header.cells[label_column])) {
    return std::nullopt;
  }
  std::map<std::string_view, size_t> unmatched;
  for (size_t at = 0; at < header.cells.size(); ++at) {
    if (at + shift != label_column && !unmatched.emplace(header.cells[at], at + shift).second &&
        !header.cells[at].empty()) {
      return std::nullopt;
    }
  }
  std::vector<size_t> columns;
  for (const Line& row : rows) {
    const auto found =
        label_column < row.cells.size() && row.cells.size() <= header.cells.size() + shift
            ? unmatched.find(row.cells[label_column])
            : unmatched.end();
    if (found == unmatched.end()) {
      return std::nullopt;
    }
    columns.push_back(found->second);
    unmatched.erase(found);
  }
  for (const auto& [name, column] : unmatched) {
    for (const Line& row : rows) {
      if (column < row.cells.size() && is_number(row.cells[column])) {
        return std::nullopt;
      }
    }
  }
  return columns;
}

// A table with labels on both sides, whose columns may be in another order than its rows. States
// follow the rows, or the labels if those are whole numbers.
std::optional<Rows> read_by_labels(const Line& header, std::span<const Line> lines) {
  const size_t width = lines[0].cells.size();
  if (width <= lines.size() ||
      (std::ranges::all_of(header.cells, is_number) && header.cells.size() >= width)) {
    return std::nullopt;
  }
  for (size_t label_column = 0; label_column < width; ++label_column) {
    if (std::ranges::find(header.cells, lines[0].cells[label_column]) == header.cells.end()) {
      continue;
    }
    const std::optional<std::vector<size_t>> columns = match_labels(header, lines, label_column);
    if (!columns) {
      continue;
    }
    std::vector<size_t> order(lines.size());
    std::iota(order.begin(), order.end(), 0);
    const auto number = [&](size_t row) {
      return parse_number<uint64_t>(lines[row].cells[label_column]);
    };
    if (std::ranges::all_of(order, [&](size_t row) { return number(row).has_value(); })) {
      std::ranges::stable_sort(order, {}, number);
    }
    Rows rows;
    for (const size_t from : order) {
      rows.emplace_back();
      for (const size_t to : order) {
        rows.back().push_back(probability_at(lines[from], (*columns)[to]));
      }
    }
    return rows;
  }
  return std::nullopt;
}

bool has_row_labels(const std::vector<Line>& lines) {
  const auto is_text = [](const Line& line) { return !is_number(line.cells[0]); };
  // Then a wrong shape is reported as such. A single row might just start with a bad cell.
  if (lines.size() > 1 && std::ranges::all_of(lines, is_text)) {
    return true;
  }
  for (size_t row = 0; row < lines.size(); ++row) {
    const auto& cells = lines[row].cells;
    if (cells.size() != lines.size() + 1 ||
        !(is_text(lines[row]) || cells[0] == std::to_string(row))) {
      return false;
    }
  }
  return true;
}

}  // namespace

Rows parse_csv_matrix(trace::ByteReader input) {
  std::vector<Line> lines = read_lines(std::move(input));
  for (size_t header = 0; header + 1 < lines.size(); ++header) {
    if (std::optional<Rows> rows =
            read_by_labels(lines[header], std::span(lines).subspan(header + 1))) {
      return std::move(*rows);
    }
    if (std::ranges::any_of(lines[header].cells, is_number)) {
      break;
    }
  }
  const Line header = drop_headings(lines);
  const size_t first_column = has_row_labels(lines) ? 1 : 0;
  if (first_column != 0) {
    require_same_order(header, lines);
  }
  Rows rows;
  for (const Line& line : lines) {
    rows.emplace_back();
    for (size_t column = first_column; column < line.cells.size(); ++column) {
      rows.back().push_back(probability_at(line, column));
    }
    if (rows.back().size() != rows.front().size()) {
      throw InputError(fmt::format("the rows differ in length: line {} has {}, and line {} has {}",
                                   lines.front().number, rows.front().size(), line.number,
                                   rows.back().size()));
    }
  }
  return rows;
}

}  // namespace mpager::sim

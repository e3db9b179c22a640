#include "common/trace/tables/table_sample.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <map>
#include <span>

#include "common/base/text.hpp"
#include "common/input/field_text.hpp"
#include "common/input/rows.hpp"

namespace mpager::trace {

namespace {

using Row = TableSample::Row;

constexpr size_t kRowsSampled = 1000;
constexpr size_t kMostTitles = 20;

bool are_alike(std::string_view name, std::string_view other) {
  const std::string plain = plain_name(name);
  return !plain.empty() && plain == plain_name(other);
}

bool is_among(Meaning meaning, Meanings meanings) {
  return std::ranges::count(meanings, meaning) != 0;
}

bool is_value(std::string_view field) {
  return looks_like_number(field) || looks_like_address(field);
}

bool names_a_column(const Row& row, const ReadOptions& options) {
  std::vector<std::string> given = split(options.id_column, ',');
  given.insert(given.end(), {options.id_column, options.size_column, options.cost_column,
                             options.process_column, options.length_column, options.repeat_column});
  std::erase_if(given, looks_like_number);
  return std::ranges::any_of(row.fields, [&](const std::string& name) {
    return is_among(meaning_of(name), kIdMeanings) ||
           is_among(meaning_of(name), kPositionMeanings) ||
           std::ranges::any_of(given, [&](const auto& each) { return are_alike(name, each); });
  });
}

template <typename Test>
std::vector<size_t> positions_where(size_t count, Test test) {
  std::vector<size_t> positions;
  for (size_t position = 0; position < count; ++position) {
    if (test(position)) {
      positions.push_back(position);
    }
  }
  return positions;
}

// Of equally common widths the latest wins, since titles come first.
template <typename Width>
size_t commonest(const std::vector<Row>& rows, Width width_of) {
  std::map<size_t, size_t> counts;
  size_t best = 1;
  for (const Row& row : rows) {
    const size_t width = width_of(row);
    if (++counts[width] >= counts[best]) {
      best = width;
    }
  }
  return best;
}

}  // namespace

TableSample::TableSample(std::string_view text, char its_separator, const ReadOptions& options)
    : separator(its_separator) {
  read_rows(text);
  if (options.header != "no" && !rows.empty()) {
    find_header(options);
    has_named_header = header.size() >= width && names_a_column({0, header}, options);
  }
}

void TableSample::read_rows(std::string_view text) {
  Rows source(ByteReader(text), separator);
  try {
    while (rows.size() < kRowsSampled && source.next()) {
      if (!source.is_comment() || rows.empty()) {
        (source.is_comment() ? leading_comments_ : rows)
            .push_back({source.line_number(), {source.fields().begin(), source.fields().end()}});
      }
    }
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): reading meets it again
  }
  width = commonest(rows, [](const Row& row) { return filled_width(row.fields); });
  padded_width = commonest(rows, [](const Row& row) { return row.fields.size(); });
}

// Titles and headers are at the start, so only the later rows count.
bool TableSample::has_column_of_numbers() const {
  const auto later = std::span(rows).subspan(rows.size() / 2);
  for (size_t position = 0; position < width; ++position) {
    const size_t values = std::ranges::count_if(later, [&](const Row& row) {
      return position < row.fields.size() && is_value(row.fields[position]);
    });
    if (4 * values >= 3 * later.size()) {
      return true;
    }
  }
  return false;
}

void TableSample::find_header(const ReadOptions& options) {
  const bool has_numbers = has_column_of_numbers();
  const auto is_before_data = [&](const Row& row) {
    const std::string& first = row.fields.front();
    const bool is_narrow = filled_width(row.fields) < width;
    return (first.empty() || std::isdigit(static_cast<unsigned char>(first.front())) == 0) &&
           !is_value(first) &&
           (is_narrow || (has_numbers && std::ranges::none_of(row.fields, is_value)));
  };
  const auto is_named = [&](const Row& row) {
    return row.fields.size() >= std::min<size_t>(width, 2) && names_a_column(row, options);
  };
  const auto last_possible = rows.begin() + std::min(kMostTitles, rows.size() - 1);
  auto data = std::find_if_not(rows.begin(), last_possible, is_before_data);
  const auto is_wide = [&](const Row& row) { return row.fields.size() >= width; };
  // Among strings, only its names give a header away.
  if (std::none_of(rows.begin(), data, is_wide) &&
      (options.header == "yes" ||
       (is_named(*data) && std::ranges::none_of(data->fields, is_value)))) {
    ++data;
  }
  auto names = std::find_if(std::make_reverse_iterator(data), rows.rend(), is_named);
  if (names == rows.rend() && width == 1 && data - rows.begin() > 1) {
    return;  // Several words above numbers may well be ids.
  }
  const bool is_sure = names != rows.rend() || options.header == "yes" || width > 1;
  if (names == rows.rend()) {
    names = std::find_if(std::make_reverse_iterator(data), rows.rend(), is_wide);
  }
  if (names != rows.rend()) {
    header = names->fields;
  }
  for (const Row& row : std::span(rows.begin(), data)) {
    if (names == rows.rend() || &row != &*names || !is_sure) {
      warnings.push_back(fmt::format("line {}, '{}', is taken for a title and skipped",
                                     row.line_number, excerpt(row.fields.front())));
    }
    preamble_lines = row.line_number;
  }
  rows.erase(rows.begin(), data);
  for (Row& comment : leading_comments_) {
    if (separator == kBlanks && comment.fields.front() == "#") {
      comment.fields.erase(comment.fields.begin());
    }
    const bool fits =
        comment.fields.size() >= width && filled_width(comment.fields) <= padded_width;
    if (header.empty() && fits && is_named(comment)) {
      header = comment.fields;
    }
  }
}

std::vector<std::string_view> TableSample::column(size_t position) const {
  std::vector<std::string_view> fields;
  for (const Row& row : rows) {
    if (position < row.fields.size()) {
      fields.push_back(row.fields[position]);
    }
  }
  return fields;
}

std::vector<size_t> TableSample::columns_named(std::string_view name) const {
  const auto among = [&](const auto& names) {
    return positions_where(names.size(), [&](size_t at) { return are_alike(names[at], name); });
  };
  const std::vector<size_t> known = among(known_names);
  return known.empty() ? among(header) : known;
}

size_t TableSample::find_column(const std::string& given, const char* flag) const {
  const std::optional<uint64_t> number = parse_number<uint64_t>(given);
  if (number && *number >= 1 && *number <= most_fields()) {
    return *number - 1;
  }
  const std::vector<size_t> named = columns_named(given);
  if (number || named.size() != 1) {
    throw InputError(fmt::format("{} '{}' matches {} of its columns, 1 to {}{}", flag,
                                 excerpt(given), named.size() > 1 ? "several" : "none",
                                 most_fields(), describe_header()));
  }
  return named.front();
}

std::vector<size_t> TableSample::find_columns(const std::string& given, const char* flag) const {
  if (given.empty()) {
    return {};
  }
  // A name may hold a comma itself.
  if (std::ranges::count(header, given) != 0) {
    return {find_column(given, flag)};
  }
  std::vector<size_t> positions;
  for (const std::string& part : split(given, ',')) {
    positions.push_back(find_column(part.substr(part.starts_with(' ') ? 1 : 0), flag));
  }
  return positions;
}

std::string_view TableSample::name(size_t position) const {
  const auto among = [&](const auto& names) {
    const bool has_name = position < names.size() && std::ranges::count(overridden, position) == 0;
    return has_name ? std::string_view(names[position]) : "";
  };
  return known_names.empty() ? among(header) : among(known_names);
}

bool TableSample::means(size_t position, Meanings meanings) const {
  return is_among(meaning_of(name(position)), meanings);
}

std::vector<size_t> TableSample::columns_of(Meanings meanings) const {
  return positions_where(most_fields(), [&](size_t at) { return means(at, meanings); });
}

std::vector<size_t> TableSample::address_columns() const {
  return positions_where(width, [&](size_t at) { return mostly(column(at), looks_like_address); });
}

size_t TableSample::most_fields() const {
  return known_names.empty() ? std::max(padded_width, header.size()) : known_names.size();
}

std::string TableSample::describe_header() const {
  constexpr size_t kLongest = 200;
  std::string names;
  for (const std::string& name : header) {
    if (names.size() < kLongest) {
      names += (names.empty() ? " (" : ", ") + excerpt(name);
    }
  }
  return names.empty() ? " without a header" : names + ")";
}

void TableSample::reject(const std::string& problem) const {
  throw InputError(fmt::format("line {} {}", rows.front().line_number, problem));
}

}  // namespace mpager::trace

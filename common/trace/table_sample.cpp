#include "common/trace/table_sample.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <map>
#include <span>

#include "common/base/text.hpp"
#include "common/trace/field_text.hpp"
#include "common/trace/rows.hpp"

namespace mpager::trace {

const std::vector<std::string_view> kIdNames{
    "id",  "ids",   "page",   "pages",    "pageid", "pageno", "pagenumber", "vpn", "pfn",  "key",
    "obj", "objid", "object", "objectid", "item",   "itemid", "keys",       "url", "state"};
const std::vector<std::string_view> kBlockNames{"lbn", "lba", "sector", "block", "blockid"};
const std::vector<std::string_view> kAddressNames{"address", "addr", "vaddr"};
const std::vector<std::string_view> kOffsetNames{"offset"};
const std::vector<std::string_view> kLengthNames{"length", "len", "size", "bytes"};

namespace {

using Row = TableSample::Row;

constexpr size_t kRowsSampled = 1000;
constexpr size_t kMostTitles = 20;

std::string plain_name(std::string_view name) {
  std::string plain;
  for (const unsigned char letter : name) {
    if (std::isalnum(letter) != 0 || letter > 0x7f) {
      plain += static_cast<char>(std::tolower(letter));
    }
  }
  return plain;
}

bool is_among(std::string_view name, const std::vector<std::string_view>& names) {
  const std::string plain = plain_name(name);
  return !plain.empty() && std::ranges::any_of(names, [&](std::string_view each) {
    return plain_name(each) == plain;
  });
}

bool is_value(std::string_view field) {
  return looks_like_number(field) || looks_like_address(field);
}

bool names_a_column(const Row& row, const ReadOptions& options) {
  std::vector<std::string_view> names{options.id_column, options.size_column, options.cost_column,
                                      options.process_column, options.length_column};
  std::erase_if(names, looks_like_number);
  for (const auto* known : {&kIdNames, &kBlockNames, &kAddressNames, &kOffsetNames}) {
    names.insert(names.end(), known->begin(), known->end());
  }
  return std::ranges::any_of(row.fields, [&](const auto& name) { return is_among(name, names); });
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

TableSample::TableSample(std::string_view text, std::optional<char> given_separator,
                         const ReadOptions& options) {
  for (const char candidate : {'\t', ';', ',', '|', kBlanks, kWholeLine}) {
    separator = given_separator.value_or(candidate);
    read_rows(text);
    if (width > 1 || given_separator) {
      break;
    }
  }
  if (options.header != "no" && !rows.empty()) {
    find_header(options);
  }
}

void TableSample::read_rows(std::string_view text) {
  rows.clear();
  leading_comments_.clear();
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

std::vector<size_t> TableSample::columns_named(const std::vector<std::string_view>& names) const {
  std::vector<size_t> positions;
  for (size_t position = 0; position < header.size(); ++position) {
    if (is_among(header[position], names)) {
      positions.push_back(position);
    }
  }
  return positions;
}

}  // namespace mpager::trace

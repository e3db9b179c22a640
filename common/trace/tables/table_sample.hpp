#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <vector>

#include "common/trace/tables/column_names.hpp"
#include "common/trace/trace.hpp"

namespace mpager::trace {

// The first rows of a text trace, and what they show of its shape.
struct TableSample {
  struct Row {
    uint64_t line_number = 0;
    std::vector<std::string> fields;
  };

  TableSample(std::string_view text, char its_separator, const ReadOptions& options);

  // The fields at this position of the rows that reach it.
  std::vector<std::string_view> column(size_t position) const;
  // A known table's names come before the header's.
  std::vector<size_t> columns_named(std::string_view name) const;
  // What the user gave with `flag`: a name or a number, or a list of them. They throw InputError.
  size_t find_column(const std::string& given, const char* flag) const;
  std::vector<size_t> find_columns(const std::string& given, const char* flag) const;
  // The known table's name, or else the header's. An overridden column has none.
  std::string_view name(size_t position) const;
  bool means(size_t position, Meanings meanings) const;
  std::vector<size_t> columns_of(Meanings meanings) const;
  // Going by their fields.
  std::vector<size_t> address_columns() const;
  size_t most_fields() const;
  // Such as " (time, id)", for a message.
  std::string describe_header() const;
  // Throws an InputError about the first row.
  [[noreturn]] void reject(const std::string& problem) const;

  char separator = 0;
  size_t width = 1;         // of most rows, up to their last field that is not empty
  size_t padded_width = 1;  // the same with the empty ones
  std::vector<Row> rows;    // of data
  std::vector<std::string> header;
  bool has_named_header = false;  // it names the ids, or a column that the user asked for
  std::vector<std::string_view> known_names;  // of a known table that it fits
  std::vector<size_t> overridden;             // the user has said what these are, or are not
  uint64_t preamble_lines = 0;                // titles and the header
  std::vector<std::string> warnings;

 private:
  void read_rows(std::string_view text);
  void find_header(const ReadOptions& options);
  bool has_column_of_numbers() const;

  std::vector<Row> leading_comments_;
};

// Most rows decide, so that a damaged one is reported with its line.
template <typename Field, typename Test>
bool mostly(const std::vector<Field>& fields, Test test) {
  const auto passes = [&](const Field& field) { return static_cast<bool>(test(field)); };
  return 2 * static_cast<size_t>(std::ranges::count_if(fields, passes)) > fields.size();
}

}  // namespace mpager::trace

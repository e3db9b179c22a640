#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "common/trace/trace.hpp"

namespace mpager::trace {

// The first rows of a text trace, and what they show of its shape.
struct TableSample {
  struct Row {
    uint64_t line_number = 0;
    std::vector<std::string> fields;
  };

  // Finds the separator too, unless one is given.
  TableSample(std::string_view text, std::optional<char> given_separator,
              const ReadOptions& options);

  // The fields at this position of the rows that reach it.
  std::vector<std::string_view> column(size_t position) const;
  // The header's columns with one of these names, whatever their case and punctuation.
  std::vector<size_t> columns_named(const std::vector<std::string_view>& names) const;

  char separator = 0;
  size_t width = 1;         // of most rows, up to their last field that is not empty
  size_t padded_width = 1;  // the same with the empty ones
  std::vector<Row> rows;    // of data
  std::vector<std::string> header;
  uint64_t preamble_lines = 0;  // titles and the header
  std::vector<std::string> warnings;

 private:
  void read_rows(std::string_view text);
  void find_header(const ReadOptions& options);
  bool has_column_of_numbers() const;

  std::vector<Row> leading_comments_;
};

// The names that tell what a column holds, in lower case and without punctuation.
extern const std::vector<std::string_view> kIdNames;
extern const std::vector<std::string_view> kBlockNames;
extern const std::vector<std::string_view> kAddressNames;
extern const std::vector<std::string_view> kOffsetNames;
extern const std::vector<std::string_view> kLengthNames;

}  // namespace mpager::trace

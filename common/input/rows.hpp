#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/input/byte_reader.hpp"

namespace mpager::trace {

inline constexpr size_t kLongestLine = size_t{64} << 10;

// What divides a line into fields: a character, or one of these.
inline constexpr char kWholeLine = '\n';
inline constexpr char kBlanks = ' ';

// Cuts text into rows of fields, which lose their padding and quotes. It passes over the lines that
// hold nothing: the empty ones, `*` markers, Markdown's fences and rows of empty fields.
class Rows {
 public:
  using Fields = std::vector<std::string_view>;

  Rows(ByteReader input, char separator, size_t longest_line = kLongestLine)
      : input_(std::move(input)), separator_(separator), longest_line_(longest_line) {}

  // False at the end. Throws InputError, for the caller to add the line's number.
  bool next();
  // A shortcut: takes up to `wanted` lines, for as long as they are just a decimal number.
  void take_plain_numbers(std::vector<uint64_t>& numbers, size_t wanted);

  // Of the current row. They hold until the next call.
  const Fields& fields() const { return fields_; }
  std::string_view line() const { return line_; }
  uint64_t line_number() const { return line_number_; }
  // A comment has fields too, since it may be the header.
  bool is_comment() const { return is_comment_; }
  // Bytes of text that were read.
  uint64_t offset() const { return offset_; }

 private:
  bool read_line();
  void advance(size_t bytes);
  void split();
  void split_at_blanks();
  void split_with_quotes();
  bool starts_comment() const;

  ByteReader input_;
  const char separator_;
  const size_t longest_line_;
  std::string_view unread_;  // all that the input had at the last peek
  bool after_carriage_return_ = false;
  uint64_t line_number_ = 0;
  uint64_t offset_ = 0;
  std::string_view line_;
  bool is_comment_ = false;
  Fields fields_;
  std::string unquoted_;
};

// The number of fields up to the last one that is not empty.
template <typename Fields>
size_t filled_width(const Fields& fields) {
  size_t width = fields.size();
  while (width > 0 && fields[width - 1].empty()) {
    --width;
  }
  return width;
}

}  // namespace mpager::trace

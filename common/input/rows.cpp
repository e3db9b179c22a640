#include "common/input/rows.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "common/input/field_text.hpp"
#include "common/input/utf16.hpp"

namespace mpager::trace {
namespace {

constexpr std::string_view kNoBreakSpace = "\xc2\xa0";
constexpr uint64_t kLongestBlankStretch = 16 * kMiB;

bool is_line_end(char letter) { return letter == '\n' || letter == '\r'; }
// 0x1a ends the text files of DOS. A function would reach the searches as a pointer, and be slower.
constexpr auto is_blank = [](char letter) {
  return letter == ' ' || letter == '\t' || letter == '\x1a';
};

std::string_view trimmed(std::string_view text) {
  while (!text.empty() && (is_blank(text.front()) || text.starts_with(kNoBreakSpace))) {
    text.remove_prefix(is_blank(text.front()) ? 1 : kNoBreakSpace.size());
  }
  while (!text.empty() && (is_blank(text.back()) || text.ends_with(kNoBreakSpace))) {
    text.remove_suffix(is_blank(text.back()) ? 1 : kNoBreakSpace.size());
  }
  return text;
}

std::string_view unquoted(std::string_view text) {
  const bool is_quoted = text.size() >= 2 && text.starts_with('"') && text.ends_with('"');
  return is_quoted ? trimmed(text.substr(1, text.size() - 2)) : text;
}

}  // namespace

bool Rows::next() {
  for (const uint64_t start = offset_; read_line();) {
    // Files that were joined with cat have a mark in the middle.
    line_.remove_prefix(line_.starts_with(kByteOrderMark) ? kByteOrderMark.size() : 0);
    if (!line_.empty()) {
      is_comment_ = starts_comment();
      split();
      const size_t width = filled_width(fields_);
      if (width > 1 || (width == 1 && fields_[0] != "*" && !fields_[0].starts_with("```"))) {
        return true;
      }
    }
    if (offset_ - start > kLongestBlankStretch) {
      throw InputError(fmt::format("more than {} of text is blank, which is mpager's limit",
                                   format_size(kLongestBlankStretch)));
    }
  }
  return false;
}

void Rows::take_plain_numbers(std::vector<uint64_t>& numbers, size_t wanted) {
  constexpr size_t kDigitsThatFit = 19;
  constexpr ptrdiff_t kLongestLineTaken = kDigitsThatFit + 1;
  if (after_carriage_return_) {
    return;
  }
  const char* start = unread_.data();
  const char* const end = start + unread_.size();
  size_t taken = 0;
  for (; taken != wanted && end - start > kLongestLineTaken; ++taken) {
    uint64_t number = 0;
    size_t length = 0;
    for (; length < kDigitsThatFit && static_cast<uint8_t>(start[length] - '0') < 10; ++length) {
      number = 10 * number + (start[length] - '0');
    }
    const size_t last = length + (start[length] == '\r' ? 1 : 0);
    if (length == 0 || start[last] != '\n') {
      break;
    }
    numbers.push_back(number);
    start += last + 1;
  }
  line_number_ += taken;
  advance(start - unread_.data());
}

void Rows::advance(size_t bytes) {
  unread_.remove_prefix(bytes);
  input_.consume(bytes);
  offset_ += bytes;
}

bool Rows::read_line() {
  if (unread_.empty()) {
    unread_ = input_.peek();
  }
  if (std::exchange(after_carriage_return_, false) && unread_.starts_with('\n')) {
    advance(1);
    unread_ = input_.peek();
  }
  if (unread_.empty()) {
    return false;
  }
  ++line_number_;
  size_t length = 0;
  do {
    length = std::ranges::find_if(unread_.substr(length), is_line_end) - unread_.begin();
    if (length > longest_line_) {
      throw InputError(fmt::format("'{}' is too long; mpager's limit is {} a line",
                                   excerpt(unread_), format_size(longest_line_)));
    }
  } while (length == unread_.size() && (unread_ = input_.peek(length + 1)).size() > length);
  line_ = unread_.substr(0, length);
  const std::string_view ending = unread_.substr(length, 2);
  after_carriage_return_ = ending == "\r";
  advance(length + (ending == "\r\n" ? 2 : std::min<size_t>(ending.size(), 1)));
  return true;
}

bool Rows::starts_comment() const {
  const std::string_view text = trimmed(line_);
  // A first line such as sep=; is for Excel.
  return (text.starts_with('#') && !starts_with_spreadsheet_error(text)) ||
         (line_number_ == 1 && text.starts_with("sep="));
}

void Rows::split() {
  fields_.clear();
  if (separator_ == kWholeLine) {
    // A column that was saved from a spreadsheet may end in separators.
    const std::string_view text = trimmed(line_);
    fields_.push_back(unquoted(trimmed(text.substr(0, text.find_last_not_of(",;") + 1))));
  } else if (separator_ == kBlanks) {
    split_at_blanks();
  } else if (!is_comment_ && line_.find('"') != std::string::npos) {
    split_with_quotes();
  } else {
    for (size_t start = 0; start <= line_.size();) {
      const size_t end = std::find(line_.begin() + start, line_.end(), separator_) - line_.begin();
      fields_.push_back(unquoted(trimmed(line_.substr(start, end - start))));
      start = end + 1;
    }
  }
}

void Rows::split_at_blanks() {
  for (const auto* end = line_.begin();;) {
    const auto* const start = std::find_if_not(end, line_.end(), is_blank);
    if (start == line_.end()) {
      return;
    }
    end = std::find_if(start, line_.end(), is_blank);
    fields_.push_back(unquoted({start, end}));
  }
}

// As in RFC 4180: a field in quotes may hold separators, doubled quotes and line ends.
void Rows::split_with_quotes() {
  const uint64_t first_line = line_number_;
  std::vector<size_t> starts{0};
  unquoted_.clear();
  bool in_quotes = false;
  while (true) {
    for (size_t at = 0; at < line_.size(); ++at) {
      const char letter = line_[at];
      if (letter == '"' && in_quotes && line_.substr(at + 1).starts_with('"')) {
        unquoted_ += line_[at++];
      } else if (letter == '"' &&
                 (in_quotes ||
                  trimmed(std::string_view(unquoted_).substr(starts.back())).empty())) {
        in_quotes = !in_quotes;
      } else if (letter == separator_ && !in_quotes) {
        starts.push_back(unquoted_.size());
      } else {
        unquoted_ += letter;
      }
    }
    if (!in_quotes) {
      break;
    }
    unquoted_ += ' ';
    if (unquoted_.size() > longest_line_ || !read_line()) {
      line_number_ = first_line;
      throw InputError("a quote is never closed");
    }
  }
  starts.push_back(unquoted_.size());
  for (size_t at = 0; at + 1 < starts.size(); ++at) {
    fields_.push_back(
        trimmed(std::string_view(unquoted_).substr(starts[at], starts[at + 1] - starts[at])));
  }
}

}  // namespace mpager::trace

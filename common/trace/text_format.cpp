#include <fmt/core.h>

#include <algorithm>

#include "common/base/text.hpp"
#include "common/trace/formats.hpp"
#include "common/trace/trace_builder.hpp"

namespace mpager::trace {
namespace {

constexpr size_t kLongestLine = 4096;
constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";

bool is_line_end(char letter) { return letter == '\n' || letter == '\r'; }
bool is_digit(char letter) { return letter >= '0' && letter <= '9'; }

std::string_view trimmed(std::string_view line) {
  // Files that were joined with cat have a mark in the middle.
  line.remove_prefix(line.starts_with(kByteOrderMark) ? kByteOrderMark.size() : 0);
  line.remove_prefix(std::min(line.find_first_not_of(" \t"), line.size()));
  return line.substr(0, line.find_last_not_of(" \t") + 1);
}

// A column that was saved from a spreadsheet may be quoted, and end in a separator.
std::string_view unwrapped(std::string_view line) {
  line = line.substr(0, line.find_last_not_of(",;") + 1);
  const bool is_quoted = line.size() >= 2 && line.starts_with('"') && line.ends_with('"');
  return is_quoted ? line.substr(1, line.size() - 2) : line;
}

// A spreadsheet's error, such as #N/A or #DIV/0!, stands where an id was meant.
bool is_comment(std::string_view line) {
  const bool is_shouted =
      line.find_first_not_of("#/!?0ABCDEFGHIJKLMNOPQRSTUVWXYZ") == std::string::npos;
  return line.starts_with('#') && line != "#N/A" &&
         !(is_shouted && (line.ends_with('!') || line.ends_with('?')));
}

const char* diagnose(std::string_view line) {
  if (line.starts_with("\xff\xfe") || line.starts_with("\xfe\xff")) {
    return "looks like UTF-16; save the file as UTF-8";
  }
  if (std::ranges::any_of(line, [](unsigned char letter) { return letter < '\t'; })) {
    return "is not text; name a binary format with --format";
  }
  return std::ranges::all_of(line, is_digit) ? "is above the largest id, 2^64 - 1"
                                             : "is not a decimal id";
}

class TextReader {
 public:
  explicit TextReader(uint64_t limit) : builder_(limit) {}

  Trace read(ByteReader& input) && {
    while (!builder_.is_full()) {
      // Every line that is not too long ends within this, CRLF and all.
      constexpr size_t kLookahead = kLongestLine + 2;
      std::string_view rest = input.peek(kLookahead);
      const size_t available = rest.size();
      const size_t kept = available < kLookahead ? 0 : kLookahead - 1;
      if (available == 0) {
        break;
      }
      while (rest.size() > kept && !builder_.is_full()) {
        ++line_number_;
        rest.remove_prefix(read_line(rest));
      }
      input.consume(available - rest.size());
    }
    return std::move(builder_).finish();
  }

 private:
  // Returns the length of the line with its ending.
  size_t read_line(std::string_view rest) {
    constexpr size_t kDigitsThatFit = 19;
    const size_t longest = std::min(rest.size() - 1, kDigitsThatFit);
    uint64_t id = 0;
    size_t length = 0;
    for (; length < longest && is_digit(rest[length]); ++length) {
      id = 10 * id + (rest[length] - '0');
    }
    if (length != 0 && rest[length] == '\n') [[likely]] {
      builder_.add(id);
      return length + 1;
    }
    return read_unusual_line(rest);
  }

  size_t read_unusual_line(std::string_view rest) {
    const size_t length = std::ranges::find_if(rest, is_line_end) - rest.begin();
    const std::string_view line = trimmed(rest.substr(0, length));
    if (length > kLongestLine) {
      reject(line, line.find('\0') != std::string::npos ? diagnose(line) : "is too long");
    }
    if (const auto id = parse_number<uint64_t>(unwrapped(line))) {
      builder_.add(*id);
    } else if (!line.empty() && line != "*" && !is_comment(line)) {
      reject(line, diagnose(line));
    }
    return std::min(rest.size(), length + (rest.substr(length).starts_with("\r\n") ? 2 : 1));
  }

  [[noreturn]] void reject(std::string_view line, const char* problem) const {
    throw InputError(fmt::format("line {}: '{}' {}", line_number_, excerpt(line), problem));
  }

  TraceBuilder builder_;
  uint64_t line_number_ = 0;
};

}  // namespace

Trace read_text(ByteReader& input, uint64_t limit) { return TextReader(limit).read(input); }

}  // namespace mpager::trace

#pragma once

#include <charconv>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace mpager {

inline const char* or_empty(const char* text) { return text != nullptr ? text : ""; }

// Keeps empty parts.
std::vector<std::string> split(std::string_view text, char separator);

// The candidate that is the fewest edits away from `typed`. There must be at least one.
std::string nearest(std::string_view typed, const std::vector<std::string>& candidates);

// Untrusted text, with everything but printable ASCII escaped, for a terminal.
std::string printable(std::string_view text);
// The start of the same, for a message.
std::string excerpt(std::string_view text);

// Nothing unless all of the text is one number that fits.
template <typename Number>
std::optional<Number> parse_number(std::string_view text, auto... base) {
  Number number{};
  const char* const end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, number, base...);
  return parsed.ec == std::errc() && parsed.ptr == end ? std::optional(number) : std::nullopt;
}

}  // namespace mpager

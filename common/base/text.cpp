#include "common/base/text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <numeric>
#include <utility>

namespace mpager {
namespace {

size_t edit_distance(std::string_view typed, std::string_view name) {
  std::vector<size_t> row(name.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const unsigned char letter : typed) {
    size_t diagonal = row[0]++;
    for (size_t column = 1; column < row.size(); ++column) {
      const size_t replaced = diagonal + (std::tolower(letter) == name[column - 1] ? 0 : 1);
      diagonal = row[column];
      row[column] = std::min({replaced, row[column] + 1, row[column - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

std::vector<std::string> split(std::string_view text, char separator) {
  std::vector<std::string> parts(1);
  for (const char letter : text) {
    if (letter == separator) {
      parts.emplace_back();
    } else {
      parts.back() += letter;
    }
  }
  return parts;
}

std::string nearest(std::string_view typed, const std::vector<std::string>& candidates) {
  // Among equals, the same letters in another order win.
  return *std::ranges::min_element(candidates, {}, [&](const std::string& name) {
    return std::pair(edit_distance(typed, name), !std::ranges::is_permutation(typed, name));
  });
}

std::string printable(std::string_view text) {
  std::string shown;
  for (const unsigned char letter : text) {
    if (letter >= ' ' && letter <= '~') {
      shown += static_cast<char>(letter);
    } else {
      shown += fmt::format("\\x{:02x}", letter);
    }
  }
  return shown;
}

std::string excerpt(std::string_view text) {
  constexpr size_t kLongest = 40;
  return printable(text.substr(0, kLongest)) + (text.size() > kLongest ? "..." : "");
}

}  // namespace mpager

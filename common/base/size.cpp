#include "common/base/size.hpp"

#include <fmt/format.h>

#include <array>
#include <cctype>
#include <charconv>
#include <cmath>
#include <optional>

#include "common/base/error.hpp"

namespace mpager {
namespace {

std::optional<int> unit_exponent(std::string_view typed) {
  std::string unit;
  for (const char letter : typed.substr(typed.starts_with(' ') ? 1 : 0)) {
    unit += static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  }
  if (unit.empty() || unit == "b") {
    return 0;
  }
  const size_t rank = std::string_view("kmgtp").find(unit.front());
  const std::string suffix = unit.substr(1);
  if (rank == std::string_view::npos || !(suffix.empty() || suffix == "b" || suffix == "ib")) {
    return std::nullopt;
  }
  return 10 * static_cast<int>(rank + 1);
}

}  // namespace

uint64_t parse_size(std::string_view text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789."));
  const char* const digits_end = digits.data() + digits.size();
  double number = 0;
  const auto parsed = std::from_chars(digits.data(), digits_end, number);
  const std::optional<int> exponent = unit_exponent(text.substr(digits.size()));
  if (parsed.ec != std::errc() || parsed.ptr != digits_end || !exponent ||
      (*exponent == 0 && number != std::floor(number))) {
    throw InputError(fmt::format("'{}' is not a size; write it like 256M, 1.5G or 4096", text));
  }
  const double bytes = std::ldexp(number, *exponent);
  if (bytes > 0x1p53) {
    throw InputError(fmt::format("the size '{}' is above the limit of 8 PiB", text));
  }
  return static_cast<uint64_t>(bytes);
}

std::string format_size(uint64_t bytes) {
  constexpr std::array kUnits{"KiB", "MiB", "GiB", "TiB", "PiB"};
  if (bytes < kKiB) {
    return fmt::format("{} B", bytes);
  }
  double number = static_cast<double>(bytes) / kKiB;
  size_t unit = 0;
  for (; number >= kKiB && unit + 1 < kUnits.size(); ++unit) {
    number /= kKiB;
  }
  return fmt::format("{:.{}f} {}", number, number == std::floor(number) ? 0 : 1, kUnits[unit]);
}

}  // namespace mpager

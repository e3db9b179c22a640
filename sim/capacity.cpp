#include "sim/capacity.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <cmath>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"

namespace mpager::sim {
namespace {

constexpr uint64_t kBillion = 1'000'000'000;
constexpr double kLargestPercent = 1000;

}  // namespace

Capacity::Capacity(std::string_view text) {
  if (text.ends_with('%')) {
    const double percent = parse_number<double>(text.substr(0, text.size() - 1)).value_or(0);
    if (percent > 0 && percent <= kLargestPercent) {
      billionths_ = std::max(1LL, std::llround(percent / 100 * kBillion));
    }
  } else if (!text.empty() && std::isalpha(static_cast<unsigned char>(text.back())) != 0) {
    pages_ = parse_size(text) / kPageBytes;
  } else {
    pages_ = parse_number<uint64_t>(text).value_or(0);
  }
  if (pages_ == 0 && billionths_ == 0) {
    throw InputError(fmt::format(
        "'{}' is not a capacity; give pages (500), a size of 4K or more (64M), or a share of the "
        "trace's pages (10%, at most {}%)",
        excerpt(text), kLargestPercent));
  }
}

uint64_t Capacity::pages(uint64_t distinct_pages) const {
  return std::max({uint64_t{1}, pages_, (distinct_pages * billionths_ + kBillion / 2) / kBillion});
}

}  // namespace mpager::sim

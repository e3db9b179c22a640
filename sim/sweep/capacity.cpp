#include "sim/sweep/capacity.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cctype>
#include <cmath>

#include "common/base/error.hpp"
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
    bytes_ = parse_size(text);
  } else {
    pages_ = parse_number<uint64_t>(text).value_or(0);
  }
  if (pages_ == 0 && bytes_ == 0 && billionths_ == 0) {
    throw InputError(
        fmt::format("'{}' is not a capacity; give pages (500), a size (64M), or a share of the "
                    "trace's pages (10%, at most {}%)",
                    excerpt(text), kLargestPercent));
  }
}

uint64_t Capacity::pages(uint64_t distinct_pages, uint64_t page_bytes) const {
  if (bytes_ != 0 && bytes_ < page_bytes) {
    throw InputError(fmt::format("a capacity of {} is less than one page of {}",
                                 format_size(bytes_), format_size(page_bytes)));
  }
  const __uint128_t share = (__uint128_t{distinct_pages} * billionths_ + kBillion / 2) / kBillion;
  return std::max({uint64_t{1}, pages_, bytes_ / page_bytes,
                   static_cast<uint64_t>(std::min<__uint128_t>(share, UINT64_MAX))});
}

std::vector<Capacity> parse_capacities(const std::vector<std::string>& items) {
  constexpr uint64_t kLongestRange = 10000;
  std::vector<Capacity> capacities;
  for (const std::string& item : items) {
    const size_t dots = item.find("..");
    if (dots == std::string::npos) {
      capacities.emplace_back(item);
      continue;
    }
    const auto first = parse_number<uint64_t>(item.substr(0, dots));
    const auto last = parse_number<uint64_t>(item.substr(dots + 2));
    if (!first || !last || *last < *first || *last - *first >= kLongestRange) {
      throw InputError(
          fmt::format("'{}' is not a range of up to {} capacities, such as 1..64; 'mpager trace "
                      "curve' gives whole curves",
                      excerpt(item), kLongestRange));
    }
    for (uint64_t step = 0; step <= *last - *first; ++step) {
      capacities.emplace_back(std::to_string(*first + step));
    }
  }
  return capacities;
}

}  // namespace mpager::sim

#include "common/chain/exact/subsets.hpp"

#include <algorithm>
#include <cmath>

namespace mpager::chain {

double binomial(uint32_t n, uint32_t k) {
  if (k > n) {
    return 0;
  }
  double ways = 1;
  for (uint32_t taken = 0; taken < std::min(k, n - k); ++taken) {
    ways = std::round(ways * (n - taken) / (taken + 1));
  }
  return ways;
}

// Entries may wrap around, but no rank is made of those.
Subsets::Subsets(uint32_t states, uint32_t size)
    : states_(states), size_(size), table_(size_t{states + 1} * (size + 1)) {
  for (uint32_t n = 0; n <= states; ++n) {
    table_[size_t{n} * (size + 1)] = 1;
    for (uint32_t k = 1; k <= std::min(n, size); ++k) {
      table_[size_t{n} * (size + 1) + k] = choose(n - 1, k - 1) + choose(n - 1, k);
    }
  }
}

std::vector<State> Subsets::at(uint64_t rank) const {
  std::vector<State> subset(size_);
  State member = states_;
  for (uint32_t place = size_; place > 0; --place) {
    do {
      --member;
    } while (choose(member, place) > rank);
    rank -= choose(member, place);
    subset[place - 1] = member;
  }
  return subset;
}

void Subsets::advance(std::span<State> subset) {
  State place = 0;
  for (; place + 1 < subset.size() && subset[place] + 1 == subset[place + 1]; ++place) {
    subset[place] = place;
  }
  ++subset[place];
}

uint64_t Subsets::rank(std::span<const State> subset) const {
  uint64_t rank = 0;
  for (uint32_t place = 0; place < subset.size(); ++place) {
    rank += choose(subset[place], place + 1);
  }
  return rank;
}

void Subsets::ranks_without_each(std::span<const State> subset, std::span<uint64_t> ranks) const {
  ranks[0] = rank(subset.subspan(1));
  for (uint32_t place = 1; place < size_; ++place) {
    ranks[place] =
        ranks[place - 1] - choose(subset[place], place) + choose(subset[place - 1], place);
  }
}

}  // namespace mpager::chain

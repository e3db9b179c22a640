#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/chain/chain.hpp"

namespace mpager::chain {

// Exact up to 2^53, and infinite beyond the range of a double.
double binomial(uint32_t n, uint32_t k);

// Numbers the subsets of one size in the combinatorial number system. A subset lists its members in
// rising order.
class Subsets {
 public:
  // Their count, and that of the subsets with one member less, must fit 63 bits.
  Subsets(uint32_t states, uint32_t size);

  uint64_t count() const { return choose(states_, size_); }
  // The count of the subsets with one member less.
  uint64_t smaller_count() const { return choose(states_, size_ - 1); }

  std::vector<State> at(uint64_t rank) const;
  // Turns a subset into the one of the next rank.
  static void advance(std::span<State> subset);
  uint64_t rank(std::span<const State> subset) const;
  // ranks[i] becomes the rank, among the smaller subsets, of `subset` without its i-th member.
  void ranks_without_each(std::span<const State> subset, std::span<uint64_t> ranks) const;

 private:
  uint64_t choose(uint32_t n, uint32_t k) const { return table_[size_t{n} * (size_ + 1) + k]; }

  uint32_t states_;
  uint32_t size_;
  std::vector<uint64_t> table_;
};

}  // namespace mpager::chain

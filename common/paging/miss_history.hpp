#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <optional>

#include "common/base/cache_hint.hpp"
#include "common/system/mapping.hpp"

namespace mpager {

// A hash of `bits` bits. Runs of 16 neighbours stay together, for the processor's cache.
inline uint32_t spread(uint64_t number, int bits) {
  const uint64_t mixed = ((number >> 4) * 0x9E3779B97F4A7C15ULL) >> (64 - bits);
  return static_cast<uint32_t>(mixed ^ (number & 15));
}

// The latest pages that the program needed from the store, in order. What followed a page last time
// is its chain of successors.
class MissHistory {
 public:
  // It takes up to 16 bytes an entry, so it has no more than a loop over all pages needs. Growing
  // garbles what it holds.
  void grow_for(uint64_t pages) {
    bits_ = std::clamp<int>(std::bit_width(pages), bits_, kMostBits);
  }
  // Lets the processor fetch what `append` reads.
  void expect(uint64_t number) const { warm_cache(&latest_[spread(number, bits_ + 1)]); }

  // Returns the position at which the page last stood, if that is still known. Rarely it is wrong.
  std::optional<uint64_t> append(uint64_t number) {
    Latest& latest = latest_[spread(number, bits_ + 1)];
    const uint32_t tag = (number * 0xD6E8FEB86659FD93ULL) >> (64 - kTagBits);
    const uint64_t age = (end_ - latest.position) & kPositionMask;
    const bool known = latest.tag == tag && age > 0 && age < length();
    latest = {static_cast<uint32_t>(end_ & kPositionMask), tag};
    numbers_[end_++ & (length() - 1)] = number;
    return known ? std::optional(end_ - 1 - age) : std::nullopt;
  }

  uint64_t at(uint64_t position) const { return numbers_[position & (length() - 1)]; }
  uint64_t end() const { return end_; }

 private:
  static constexpr int kMostBits = 17;
  static constexpr uint32_t kLength = 1 << kMostBits;
  static constexpr int kTagBits = 10;
  static constexpr uint64_t kPositionMask = UINT32_MAX >> kTagBits;

  struct Latest {
    uint32_t position : 32 - kTagBits;
    uint32_t tag : kTagBits;
  };

  uint64_t length() const { return uint64_t{1} << bits_; }

  int bits_ = 12;
  Mapping memory_ = Mapping::anonymous(kLength * (sizeof(uint64_t) + 2 * sizeof(Latest)));
  uint64_t* numbers_ = reinterpret_cast<uint64_t*>(memory_.data());
  Latest* latest_ = reinterpret_cast<Latest*>(numbers_ + kLength);
  uint64_t end_ = kLength;  // so that an empty entry is too old
};

}  // namespace mpager

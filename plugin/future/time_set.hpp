#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <utility>
#include <vector>

namespace mpager::plugin {

// A set of times that finds its latest in a few steps. It is a bitmap, under smaller bitmaps that
// mark which words of the one below are in use.
class TimeSet {
 public:
  bool empty() const { return size_of_top_ == 0; }

  void insert(uint64_t time) {
    if (time / 64 >= levels_[0].size()) [[unlikely]] {
      grow_for(time);
    }
    // A word of the second level is seldom empty, which makes it the place for a branch.
    mark(0, time);
    if (mark(1, time >> 6) == 0) [[unlikely]] {
      mark(2, time >> 12);
      mark(3, time >> 18);
      size_of_top_ = std::max<size_t>(size_of_top_, (time >> 24) + 1);
    }
  }

  // The set must not be empty.
  uint64_t take_latest() {
    uint64_t latest = size_of_top_ - 1;
    for (size_t level = levels_.size(); level-- > 0;) {
      latest = 64 * latest + std::bit_width(levels_[level][latest]) - 1;
    }
    uint64_t time = latest;
    for (std::vector<uint64_t>& words : levels_) {
      words[time / 64] ^= uint64_t{1} << time % 64;
      if (words[time / 64] != 0) {
        return latest;
      }
      time /= 64;
    }
    while (size_of_top_ != 0 && levels_.back()[size_of_top_ - 1] == 0) {
      --size_of_top_;
    }
    return latest;
  }

 private:
  // Returns what the bit's word was before.
  uint64_t mark(size_t level, uint64_t bit) {
    uint64_t& word = levels_[level][bit / 64];
    return std::exchange(word, word | uint64_t{1} << bit % 64);
  }

  [[gnu::noinline]] void grow_for(uint64_t time) {
    time *= 2;
    for (std::vector<uint64_t>& words : levels_) {
      time /= 64;
      words.resize(time + 1);
    }
  }

  std::array<std::vector<uint64_t>, 4> levels_;
  size_t size_of_top_ = 0;  // up to its last word that is in use
};

}  // namespace mpager::plugin

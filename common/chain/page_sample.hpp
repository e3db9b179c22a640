#pragma once

#include <cstdint>

namespace mpager::chain {

// One page from each block of 2^shift ids. Its place in the block is hashed, so that no stride of
// the program's can line up with the sample.
class PageSample {
 public:
  // The densest sample that takes at most `most` of `pages` pages.
  static PageSample of(uint64_t pages, uint32_t most) {
    PageSample sample;
    while ((pages >> sample.shift_) > most) {
      ++sample.shift_;
    }
    return sample;
  }

  bool operator==(const PageSample&) const = default;

  uint32_t shift() const { return shift_; }
  uint32_t block_of(uint32_t page) const { return static_cast<uint32_t>(uint64_t{page} >> shift_); }
  uint64_t page_in(uint32_t block) const {
    if (shift_ == 0) {
      return block;
    }
    uint64_t mixed = (block + uint64_t{1}) * 0x9e3779b97f4a7c15;
    mixed = (mixed ^ (mixed >> 32)) * 0xbf58476d1ce4e5b9;
    return (uint64_t{block} << shift_) | ((mixed >> 32) << shift_ >> 32);
  }
  bool contains(uint32_t page) const { return page_in(block_of(page)) == page; }

 private:
  uint32_t shift_ = 0;
};

}  // namespace mpager::chain

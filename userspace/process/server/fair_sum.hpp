#pragma once

#include <sys/types.h>

#include <cstdint>
#include <span>
#include <utility>

namespace mpager {

// Adds up the RAM of some processes, with each page that they share counted once.
//
// The kernel's cheap counts include such a page in every process. Its fair ones take a walk through
// the page tables, so they are taken seldom, and give a discount on the cheap ones.
class FairSum {
 public:
  struct Part {
    pid_t pid = 0;
    uint64_t bytes = 0;  // by the cheap count
  };

  // The parts have had `left_out_bytes` of the double counting taken off already.
  uint64_t of(std::span<const Part> parts, uint64_t left_out_bytes);
  // Once after each walk: how much of what was left out proved not to be shared any more.
  uint64_t take_unshared_bytes() { return std::exchange(unshared_bytes_, 0); }

 private:
  uint64_t discount_ = 0;
  uint64_t unshared_bytes_ = 0;
  size_t parts_ = 0;
  uint64_t taken_at_ns_ = 0;
  uint64_t took_ns_ = 0;
  bool has_changed_ = false;
};

}  // namespace mpager

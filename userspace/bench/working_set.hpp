#pragma once

#include <cstddef>
#include <random>

#include "common/base/unique_fd.hpp"
#include "userspace/bench/scenario.hpp"

namespace mpager::bench {

// No word of the working set is zero and no two are equal, so a lost, torn or misplaced page shows.
void fill_page(std::byte* contents, size_t page);
void verify_page(const std::byte* contents, size_t page);

struct Load {
  Clock::duration duration;
  Clock::time_point end;
};

// Times the first load from a page, then verifies all of it.
Load touch_page(const std::byte* working_set, size_t page);

// The working set as an unlinked file in the page cache, in the folder where stores go.
UniqueFd create_working_set_file();

// The program of every reading scenario: it picks pages uniformly, in the same order each time.
class RandomReader {
 public:
  explicit RandomReader(const std::byte* working_set) : working_set_(working_set) {}

  // Returns when the timed load ended.
  Clock::time_point touch(Histogram& touch_ns);
  // Leaves the faults for the caller to count.
  Measurement touch_for(Clock::duration duration);

 private:
  const std::byte* working_set_;
  std::mt19937 random_;
};

inline uint64_t nanoseconds(Clock::duration time) {
  return std::chrono::duration_cast<std::chrono::nanoseconds>(time).count();
}

}  // namespace mpager::bench

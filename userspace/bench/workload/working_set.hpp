#pragma once

#include <cstddef>
#include <random>
#include <vector>

#include "common/system/unique_fd.hpp"
#include "userspace/bench/workload/measurement.hpp"

namespace mpager::bench {

// LZ4 gains nothing on random contents, and shrinks compressible ones about ten times.
enum class Contents { kRandom, kCompressible };

// No word is zero and no two ids share one, so a lost, torn or misplaced page shows.
void fill_page(std::byte* page, size_t id, Contents contents = Contents::kRandom);
void verify_page(const std::byte* page, size_t id, Contents contents = Contents::kRandom);

struct Load {
  Clock::duration duration;
  Clock::time_point end;
};

Load timed_load(const std::byte* address);
// Times the first load from a page, then verifies all of it.
Load touch_page(const std::byte* working_set, size_t page, Contents contents = Contents::kRandom);

// The working set as an unlinked file in the page cache, in the folder where stores go.
UniqueFd create_working_set_file();
// The same on the disk alone, opened with O_DIRECT.
UniqueFd create_direct_working_set_file();
std::string path_of(const UniqueFd& file);

// The program of every random scenario: it picks pages uniformly, in the same order each time.
class RandomToucher {
 public:
  struct Options {
    size_t pages = kWorkingSetPages;
    Contents contents = Contents::kRandom;
    // Each touch gives its page new contents, so no other thread may use the working set.
    bool writes = false;
    unsigned thread = 0;
  };

  RandomToucher(std::byte* working_set, const Options& options);
  explicit RandomToucher(std::byte* working_set) : RandomToucher(working_set, Options{}) {}

  // Returns when the timed access ended.
  Clock::time_point touch(Measurement& measurement);
  // Leaves the usage for the caller to count.
  Measurement touch_for(Clock::duration duration, uint64_t most_touches = UINT64_MAX);

 private:
  Load rewrite(size_t page);

  std::byte* working_set_;
  Options options_;
  std::mt19937 random_;
  std::vector<uint32_t> versions_;
};

}  // namespace mpager::bench

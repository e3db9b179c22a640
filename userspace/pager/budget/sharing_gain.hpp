#pragma once

#include <algorithm>
#include <cstdint>

namespace mpager {

// A page that fork shares frees one page when it is evicted, but each process that wants it back
// gets a copy. This tells whether evicting such pages still saves RAM.
class SharingGain {
 public:
  void note_eviction() { best_ = std::max(best_, ++pages_); }
  void note_copy() { --pages_; }
  bool is_spent() const { return best_ - pages_ > kPagesRisked + best_ / 4; }

 private:
  static constexpr int64_t kPagesRisked = 256;

  int64_t pages_ = 0;
  int64_t best_ = 0;
};

}  // namespace mpager

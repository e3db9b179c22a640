#pragma once

#include <algorithm>
#include <cstdint>

namespace mpager {

// How many of the newest pages a policy may not evict.
inline uint32_t held_pages(uint64_t pages) {
  return static_cast<uint32_t>(std::min(std::clamp<uint64_t>(pages / 32, 16, 512), pages / 4));
}

// How long a page stays in the mapped window, which is a FIFO, before it is parked.
struct Laps {
  uint8_t level : 2 = 0;  // how often in a row it came back from being parked
  uint8_t left : 3 = 0;   // extra trips through the window that it is still owed
};

// Decides how much of the budget stays mapped. Parking more shows the policy more hits and so
// saves hard faults, at the price of soft ones. The pager and `sim --observe parked` share it.
class WindowRules {
 public:
  explicit WindowRules(uint64_t capacity) : capacity_(capacity) {}

  void resize(uint64_t capacity) { capacity_ = capacity; }
  uint64_t mapped_limit() const;
  double mapped_share() const { return share_; }
  // Stops the share from adapting, for experiments.
  void fix_share(double share);

  // `parks_since` is the number of pages that were parked after this one.
  Laps after_soft_fault(Laps before, uint32_t parks_since) const;

  // Each fault, with the time for which it held the program up.
  void note_soft_fault(uint64_t cost_ns);
  void note_hard_fault(uint64_t cost_ns);

 private:
  void adapt_when_due();

  uint64_t capacity_;
  double share_ = 0.9;
  bool fixed_ = false;
  uint64_t faults_ = 0;
  uint64_t soft_ns_ = 0;
  uint64_t hard_ns_ = 0;
  double soft_faults_ = 0;
  double hard_faults_ = 0;
};

}  // namespace mpager

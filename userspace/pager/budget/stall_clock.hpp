#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

namespace mpager {

// Adds up the time during which at least one thread waited. Waits come in about the order in which
// they end, so only the latest spells are kept to find what a new one overlaps.
class StallClock {
 public:
  void note_wait(uint64_t start_ns, uint64_t end_ns) {
    // One that is reported late is taken to have ended with the latest.
    if (const uint64_t latest_ns = kept_ > 0 ? newest().end_ns : 0; end_ns < latest_ns) {
      start_ns = std::min(start_ns + (latest_ns - end_ns), latest_ns);
      end_ns = latest_ns;
    }
    for (; kept_ > 0 && newest().end_ns >= start_ns; --kept_, --next_) {
      start_ns = std::min(start_ns, newest().start_ns);
      total_ns_ -= newest().end_ns - newest().start_ns;
    }
    start_ns = std::max(start_ns, forgotten_until_ns_);
    Spell& spell = spells_[next_++ % kSpells];
    if (kept_ == kSpells) {
      forgotten_until_ns_ = spell.end_ns;
    }
    kept_ = std::min(kept_ + 1, kSpells);
    spell = {start_ns, end_ns};
    total_ns_ += end_ns - start_ns;
  }

  uint64_t total_ns() const { return total_ns_; }

 private:
  static constexpr uint32_t kSpells = 64;

  struct Spell {
    uint64_t start_ns;
    uint64_t end_ns;
  };

  const Spell& newest() const { return spells_[(next_ - 1) % kSpells]; }

  std::array<Spell, kSpells> spells_{};
  uint32_t next_ = 0;
  uint32_t kept_ = 0;
  uint64_t forgotten_until_ns_ = 0;
  uint64_t total_ns_ = 0;
};

}  // namespace mpager

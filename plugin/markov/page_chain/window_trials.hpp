#pragma once

#include <mpager/policy.h>

#include <array>
#include <cstddef>
#include <vector>

#include "common/chain/chain.hpp"

namespace mpager::page_chain {

// Finds how far the chain can be trusted. In a trial each width of window nominates its victim, and
// earns a point for every miss until that page is requested or the trial ends. The fewer misses a
// policy takes, the longer its victims stay away, so the width with the most points leads.
class WindowTrials {
 public:
  // Shares of the resident pages. The first is plain LRU.
  static constexpr std::array kWidths{0.0, 1.0 / 16, 1.0 / 4, 1.0};
  struct Nominee {
    chain::State state;
    mpager_page page;  // MPAGER_NO_PAGE once requested
  };
  using Nominees = std::array<Nominee, kWidths.size()>;

  double best_width() const { return kWidths[best_]; }
  bool is_due() const { return misses_until_due_ <= 0; }

  // The next trial is due after no fewer than `least_gap` misses.
  void begin(const Nominees& nominees, uint64_t residents, uint64_t least_gap);
  void count_misses(uint32_t misses) { misses_until_due_ -= misses; }
  void note_request(mpager_page page);

 private:
  using ByWidth = std::array<double, kWidths.size()>;

  struct Trial {
    Nominees nominees;
    ByWidth lead{};  // in points, over LRU
  };

  Nominees without_repeats(Nominees nominees) const;
  void award_points();
  void choose_best();

  std::vector<Trial> trials_;  // oldest first
  uint64_t gap_ = 0;           // misses from the latest trial to the next
  int64_t misses_until_due_ = 0;
  ByWidth points_{};
  ByWidth squared_leads_{};  // the variance of a lead in points_, were it all chance
  size_t best_ = 0;
};

}  // namespace mpager::page_chain

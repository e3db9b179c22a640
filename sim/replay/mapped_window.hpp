#pragma once

#include <cstdint>
#include <vector>

#include "common/paging/window_rules.hpp"
#include "common/policy/policy_host.hpp"

namespace mpager::sim {

// The pages that a pager would have mapped, and whose hits it could therefore not see. It keeps
// the host's MAPPED and HELD flags, and tells the policy of laps and parks.
class MappedWindow {
 public:
  explicit MappedWindow(PolicyHost& host);

  // Makes the pages below this one valid.
  void grow_to(PageId pages) { entries_.resize(pages); }

  WindowRules& rules() { return rules_; }
  bool is_mapped(PageId page) const { return entries_[page].older != kNoPage; }
  bool is_held(PageId page) const {
    return is_mapped(page) && !held_.empty() && held_[entries_[page].held_slot] == page;
  }

  // Call these two before the policy hears of the request.
  void map_new(PageId page);
  void map_parked(PageId page);
  void note_evicted(PageId page);
  // Parks the oldest pages until the window fits its limit.
  void trim(uint64_t time);

 private:
  struct Entry {
    PageId older = kNoPage;  // kNoPage outside the window
    PageId newer = kNoPage;
    uint32_t parked_at = 0;
    uint16_t held_slot = 0;
    Laps laps;
  };

  static constexpr PageId kEnds = kNoPage - 1;

  Entry& neighbour(PageId page) { return page == kEnds ? ends_ : entries_[page]; }
  void map(PageId page, Laps laps);
  void hold(PageId page);
  void append(PageId page);
  void unlink(PageId page);

  PolicyHost& host_;
  WindowRules rules_;
  Entry ends_{kEnds, kEnds};  // closes the circular list
  std::vector<Entry> entries_;
  std::vector<PageId> held_;  // a ring of the most recently mapped
  uint16_t next_held_slot_ = 0;
  uint64_t mapped_ = 0;
  uint32_t parks_ = 0;
  bool parking_ = false;
};

}  // namespace mpager::sim

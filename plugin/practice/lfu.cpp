// Least frequently used. Counts are forgotten on eviction, and ties go to the least recent page.
#include <map>

#include "plugin/practice/queues.hpp"

namespace mpager::plugin {
namespace {

struct LfuRecord {
  Links links;
  uint32_t uses : 30;
  uint32_t ranked : 1;  // otherwise it is set aside
  uint32_t unused : 1;  // read ahead, and not requested since
};

constexpr uint32_t kMostUses = (1U << 30) - 1;

// A mapped page cannot show its hits, so as the least used it would be evicted at once, however
// busy. It is set aside until it is parked, and so is a victim that the host could not evict.
class Lfu : public Policy<LfuRecord> {
 public:
  using Policy::Policy;

  void admit(const Request& request) {
    record(request.page()) = {.uses = 1, .unused = is_prefetched(request)};
    link(request.page(), !is_mapped(request.page()));
  }

  void access(Page page) {
    unlink(page);
    LfuRecord& state = record(page);
    state.uses += !state.unused && state.uses < kMostUses ? 1 : 0;
    state.unused = false;
    link(page, !is_mapped(page));
  }

  void park(Page page) {
    unlink(page);
    link(page, true);
  }

  Page evict() {
    const Page page = by_uses_.empty() ? set_aside_.oldest() : by_uses_.begin()->second.oldest();
    unlink(page);
    return page;
  }

  void restore(Page page) { link(page, false); }

  void remove(Page page) {
    if (is_resident(page)) {
      unlink(page);
    }
  }

 private:
  using Ranks = std::map<uint32_t, PageList<LfuRecord>>;

  void link(Page page, bool ranked) {
    record(page).ranked = ranked;
    if (!ranked) {
      set_aside_.push_newest(page);
      return;
    }
    const uint32_t uses = record(page).uses;
    auto rank = by_uses_.lower_bound(uses);
    if (rank == by_uses_.end() || rank->first != uses) {
      if (spare_.empty()) {
        rank = by_uses_.try_emplace(rank, uses, host());
      } else {
        spare_.key() = uses;
        rank = by_uses_.insert(rank, std::exchange(spare_, {}));
      }
    }
    rank->second.push_newest(page);
  }

  void unlink(Page page) {
    if (!record(page).ranked) {
      set_aside_.erase(page);
      return;
    }
    const auto rank = by_uses_.find(record(page).uses);
    rank->second.erase(page);
    if (rank->second.empty()) {
      spare_ = by_uses_.extract(rank);
    }
  }

  Ranks by_uses_;
  Ranks::node_type spare_;  // saves an allocation at each hit of a page that is alone in its rank
  PageList<LfuRecord> set_aside_{host()};
};

constexpr mpager_policy kLfu =
    make_policy<Lfu>({.name = "lfu", .summary = "Evicts the least frequently used page"});
MPAGER_POLICY(kLfu);

}  // namespace
}  // namespace mpager::plugin

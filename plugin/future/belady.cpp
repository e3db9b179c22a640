// Belady's MIN (1966). Every requested page is admitted.
#include <utility>
#include <vector>

#include "plugin/future/time_set.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct BeladyRecord {
  uint64_t next_use;
  bool is_queued;
};

// It keeps the times at which pages are needed, and asks the host whose the latest is. A hit only
// adds a time: the one that it outdates lies in the past, below all that matter.
class Belady : public Policy<BeladyRecord> {
 public:
  using Policy::Policy;

  [[gnu::always_inline]] void admit(const Request& request) {
    expect(request.page(), request.next_use());
  }
  void access(const mpager_requests& hits) {
    for (uint32_t row = 0; row < hits.count; ++row) {
      admit({hits, row});
    }
  }
  void restore(Page page) { expect(page, record(page).next_use); }
  void remove(Page /*page*/) {}

  Page evict() {
    while (!never_again_.empty()) {
      const Page page = never_again_.back();
      never_again_.pop_back();
      if (take_if_due(page, MPAGER_NEVER)) {
        return page;
      }
    }
    while (!next_uses_.empty()) {
      const uint64_t time = next_uses_.take_latest();
      if (const Page page = host().page_at(&host(), time); take_if_due(page, time)) {
        return page;
      }
    }
    return kNoPage;
  }

 private:
  bool take_if_due(Page page, uint64_t time) {
    return page < host().page_limit && record(page).next_use == time &&
           std::exchange(record(page).is_queued, false);
  }

  [[gnu::always_inline]] void expect(Page page, uint64_t next_use) {
    record(page) = {.next_use = next_use, .is_queued = true};
    if (next_use == MPAGER_NEVER) {
      never_again_.push_back(page);
    } else {
      next_uses_.insert(next_use);
    }
  }

  TimeSet next_uses_;
  std::vector<Page> never_again_;
};

constexpr mpager_policy kBelady =
    make_policy<Belady>({.name = "belady",
                         .summary = "Evicts the page that is needed last; no policy misses less",
                         .flags = MPAGER_NEEDS_FUTURE});
MPAGER_POLICY(kBelady);

}  // namespace
}  // namespace mpager::plugin

// The randomized marking algorithm (Fiat, Karp, Luby, McGeoch, Sleator and Young, 1991).
#include "plugin/support/page_array.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct MarkingRecord {
  uint32_t position;
};

// The unmarked pages come first in the array, so a new phase only moves the boundary.
class RandomMarking : public Policy<MarkingRecord> {
 public:
  using Policy::Policy;

  void admit(Page page) { pages_.push_back(page); }
  void access(Page page) { mark(page); }

  Page evict() {
    if (unmarked_ == 0) {
      unmarked_ = pages_.size();
    }
    return drop(pages_[random_below(unmarked_)]);
  }

  void remove(Page page) {
    if (is_resident(page)) {
      drop(page);
    }
  }

 private:
  void mark(Page page) {
    if (record(page).position < unmarked_) {
      pages_.move(page, --unmarked_);
    }
  }

  Page drop(Page page) {
    mark(page);
    return pages_.erase(page);
  }

  PageArray<MarkingRecord> pages_{host()};
  uint32_t unmarked_ = 0;
};

constexpr mpager_policy kRandomMarking = make_policy<RandomMarking>(
    {.name = "random-marking",
     .summary = "Evicts at random among the pages that this phase has not requested"});
MPAGER_POLICY(kRandomMarking);

}  // namespace
}  // namespace mpager::plugin

// SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, NSDI 2024). It differs from CLOCK in that a page
// that is spared stays where it is, so the hand reaches new pages sooner.
#include "plugin/practice/queues.hpp"

namespace mpager::plugin {
namespace {

struct SieveRecord {
  Links links;
  bool visited;
  bool unused;  // read ahead, and not requested since
};

class Sieve : public Policy<SieveRecord> {
 public:
  using Policy::Policy;

  void admit(const Request& request) {
    record(request.page()) = {.unused = is_prefetched(request)};
    queue_.push_newest(request.page());
  }

  void access(Page page) { record(page).visited = !std::exchange(record(page).unused, false); }

  Page evict() {
    Page page = or_oldest(hand_);
    while (std::exchange(record(page).visited, false)) {
      page = or_oldest(queue_.newer(page));
    }
    hand_ = queue_.newer(page);
    queue_.erase(page);
    return page;
  }

  // Unvisited and ahead of the hand, it could be the very next victim.
  void restore(Page page) {
    record(page).visited = true;
    queue_.push_newest(page);
  }

  void remove(Page page) {
    if (is_resident(page)) {
      hand_ = hand_ == page ? queue_.newer(page) : hand_;
      queue_.erase(page);
    }
  }

 private:
  Page or_oldest(Page page) const { return page == kNoPage ? queue_.oldest() : page; }

  PageList<SieveRecord> queue_{host()};
  Page hand_ = kNoPage;
};

constexpr mpager_policy kSieve = make_policy<Sieve>(
    {.name = "sieve", .summary = "A hand sweeps a FIFO and evicts the pages that were not hit"});
MPAGER_POLICY(kSieve);

}  // namespace
}  // namespace mpager::plugin

// A reconstruction of application-controlled paging (Cao, Felten and Li, 1994; Barve, Grove and
// Vitter, 1995). The cache picks a process, and the process, which knows only its own future, picks
// the page. A page belongs to the process that requested it last.
#include <vector>

#include "plugin/support/page_heap.hpp"
#include "plugin/support/page_list.hpp"

namespace mpager::plugin {
namespace {

struct SharedRecord {
  Links links;        // while marked
  uint32_t position;  // while unmarked
  uint32_t owner;
  uint64_t next_use;
  uint64_t evicted_in;  // a phase
  bool is_marked;
};

class SharedCache : public Policy<SharedRecord> {
 public:
  using Policy::Policy;

  void admit(const Request& request) {
    record(request.page()) = {.owner = request.owner(), .next_use = request.next_use()};
    restore(request.page());
  }

  void access(const Request& request) {
    remove(request.page());
    admit(request);
  }

  Page evict(const mpager_eviction& ask) {
    const uint32_t payer = must_pay(ask.incoming) ? record(ask.incoming).owner : pick_process();
    const Page victim = unmarked_[payer].pop().page;
    record(victim).evicted_in = phase_;
    return victim;
  }

  void restore(Page page) {
    record(page).is_marked = true;
    marked_.push_newest(page);
  }

  void remove(Page page) {
    if (is_resident(page) && record(page).is_marked) {
      marked_.erase(page);
    } else if (is_resident(page)) {
      unmarked_[record(page).owner].erase(page);
    }
  }

 private:
  // A process pays for its own bad advice.
  bool must_pay(Page incoming) const {
    return incoming != kNoPage && record(incoming).evicted_in == phase_ &&
           !unmarked_[record(incoming).owner].empty();
  }

  uint32_t pick_process() {
    while (true) {
      if (processes_.empty()) {
        start_phase();
      }
      uint32_t& picked =
          picks_at_random_ ? processes_[random_below(processes_.size())] : processes_.back();
      if (!unmarked_[picked].empty()) {
        return picked;
      }
      picked = processes_.back();
      processes_.pop_back();
    }
  }

  void start_phase() {
    ++phase_;
    while (!marked_.empty()) {
      const Page page = marked_.pop_oldest();
      const uint32_t owner = record(page).owner;
      while (unmarked_.size() <= owner) {
        unmarked_.emplace_back(host());
      }
      if (unmarked_[owner].empty()) {
        processes_.push_back(owner);
      }
      unmarked_[owner].push(page, record(page).next_use);
      record(page).is_marked = false;
    }
  }

  const bool picks_at_random_ = param(0).integer == 0;
  PageList<SharedRecord> marked_{host()};
  std::vector<PageHeap<SharedRecord, uint64_t, std::greater<>>> unmarked_;  // of each process
  std::vector<uint32_t> processes_;  // those that may still have unmarked pages
  uint64_t phase_ = 1;
};

constexpr mpager_param kParams[] = {{.name = "pick",
                                     .type = MPAGER_PARAM_CHOICE,
                                     .default_value = "random",
                                     .help = "How to pick the process that gives up a page",
                                     .choices = "random|fixed"},
                                    {}};
constexpr mpager_policy kSharedCache = make_policy<SharedCache>(
    {.name = "shared-cache",
     .summary = "Picks a process, which knows its own future and gives up the page it needs last",
     .flags = MPAGER_NEEDS_FUTURE,
     .params = kParams});
MPAGER_POLICY(kSharedCache);

}  // namespace
}  // namespace mpager::plugin

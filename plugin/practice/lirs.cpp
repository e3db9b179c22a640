// LIRS (Jiang and Zhang, SIGMETRICS 2002). Most of the capacity goes to the LIR pages, whose last
// two requests were closest in recency; the others, HIR, pass through a short queue. The stack
// holds every page requested since the oldest LIR page was, so a HIR page found in it has beaten
// that one.
#include "plugin/practice/queues.hpp"

namespace mpager::plugin {
namespace {

// LIR pages are in no queue; a ghost is an evicted HIR page that is still in the stack.
enum class LirsPlace : uint8_t { kNowhere, kHir, kGhost, kEnd };

struct LirsRecord {
  Links links;
  Links stack_links;
  LirsPlace place;
  bool lir;
  bool stacked;
};

constexpr mpager_param kParams[] = {
    {"hir", MPAGER_PARAM_REAL, "0.01", "Share of the capacity for pages on trial", 0, 1},
    {"stack", MPAGER_PARAM_REAL, "2", "Longest stack, as a multiple of the capacity", 1, 1024},
    {}};

class Lirs : public Policy<LirsRecord> {
  using enum LirsPlace;

 public:
  using Policy::Policy;

  void admit(const Request& request) {
    if (is_prefetched(request)) {
      // No request: its place in the stack, if it has one, stays for its first use to find.
      queues_.move(request.page(), kHir);
    } else {
      access(request.page());
    }
  }

  void access(Page page) {
    LirsRecord& state = record(page);
    if (!state.lir) {
      state.lir = state.stacked || lir_pages_ < lir_limit();
      lir_pages_ += state.lir ? 1 : 0;
      queues_.move(page, state.lir ? kNowhere : kHir);
    }
    unstack(page);
    stack_.push_newest(page);
    state.stacked = true;
    restore_bounds();
  }

  Page evict() {
    if (queues_[kHir].empty()) {
      demote_oldest();
    }
    const Page page = queues_[kHir].oldest();
    queues_.move(page, record(page).stacked ? kGhost : kNowhere);
    return page;
  }

  // As a LIR page it cannot be the next victim again.
  void restore(Page page) {
    access(page);
    access(page);
  }

  void remove(Page page) {
    lir_pages_ -= std::exchange(record(page).lir, false) ? 1 : 0;
    queues_.move(page, kNowhere);
    unstack(page);
    prune();
  }

  void resize() { restore_bounds(); }

 private:
  uint64_t lir_limit() const {
    return std::max<uint64_t>(1, host().capacity - share_of(host().capacity, param(0).real));
  }

  void unstack(Page page) {
    if (std::exchange(record(page).stacked, false)) {
      stack_.erase(page);
    }
    if (record(page).place == kGhost) {
      queues_.move(page, kNowhere);
    }
  }

  // Leaves a LIR page at the bottom of the stack.
  void prune() {
    while (!stack_.empty() && !record(stack_.oldest()).lir) {
      unstack(stack_.oldest());
    }
  }

  void demote_oldest() {
    record(stack_.oldest()).lir = false;
    --lir_pages_;
    queues_.move(stack_.oldest(), kHir);
    prune();
  }

  void restore_bounds() {
    prune();
    while (lir_pages_ > lir_limit()) {
      demote_oldest();
    }
    const uint64_t longest = share_of(host().capacity, param(1).real);
    while (stack_.size() > longest && !queues_[kGhost].empty()) {
      unstack(queues_[kGhost].oldest());
    }
  }

  PageList<LirsRecord, &LirsRecord::stack_links> stack_{host()};
  Queues<LirsRecord> queues_{host()};
  uint64_t lir_pages_ = 0;
};

constexpr mpager_policy kLirs =
    make_policy<Lirs>({.name = "lirs",
                       .summary = "Keeps the pages whose last two requests were closest together",
                       .params = kParams});
MPAGER_POLICY(kLirs);

}  // namespace
}  // namespace mpager::plugin

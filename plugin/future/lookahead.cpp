// LRU with a view of the next requests. It spares the pages in view; if all are, it evicts the one
// that is needed last.
#include <algorithm>
#include <vector>

#include "plugin/support/page_heap.hpp"
#include "plugin/support/page_list.hpp"

namespace mpager::plugin {
namespace {

struct LookaheadRecord {
  Links links;        // unless spared
  uint32_t position;  // if spared
  bool is_spared;
  uint64_t next_use;
};

// The horizon never recedes, so a page that was found in view stays there until it is requested.
class Lookahead : public Policy<LookaheadRecord> {
 public:
  using Policy::Policy;

  void admit(const Request& request) {
    record(request.page()).next_use = request.next_use();
    restore(request.page());
  }

  void access(const Request& request) {
    remove(request.page());
    admit(request);
  }

  Page evict(const mpager_eviction& ask) {
    look_ahead(ask);
    while (!recency_.empty() && is_in_view(recency_.oldest())) {
      const Page page = recency_.pop_oldest();
      record(page).is_spared = true;
      spared_.push(page, record(page).next_use);
    }
    const Page victim = recency_.empty() ? spared_.pop().page : recency_.pop_oldest();
    count(victim, is_in_view(victim));
    return victim;
  }

  void restore(Page page) {
    record(page).is_spared = false;
    recency_.push_newest(page);
    count(page, view_ == View::kStrong && is_in_view(page));
  }

  void remove(Page page) {
    if (is_resident(page) && record(page).is_spared) {
      spared_.erase(page);
    } else if (is_resident(page)) {
      recency_.erase(page);
    }
  }

 private:
  enum class View { kRequests, kStrong, kNatural };

  bool is_in_view(Page page) const { return record(page).next_use < horizon_; }
  bool is_counted(Page page) const { return page < counted_.size() && counted_[page]; }

  void count(Page page, bool counts) {
    if (counts != is_counted(page)) {
      counted_.resize(std::max(counted_.size(), size_t{page} + 1));
      counted_[page] = counts;
      pages_in_view_ += counts ? 1 : -1;
    }
  }

  void look_ahead(const mpager_eviction& ask) {
    horizon_ = std::max(horizon_, ask.time + 1);
    if (view_ == View::kRequests || depth_ == 0) {
      horizon_ = ask.time + 1 + depth_;
      return;
    }
    count(ask.incoming, false);
    for (Page page; (page = host().page_at(&host(), horizon_)) != kNoPage; ++horizon_) {
      const bool is_cached = page < host().page_limit && is_resident(page);
      const bool adds_one =
          page != ask.incoming && !is_counted(page) && (view_ == View::kStrong || !is_cached);
      // The strong view is the shortest with that many pages, and the natural one the longest.
      if (pages_in_view_ >= depth_ && (view_ == View::kStrong || adds_one)) {
        break;
      }
      count(page, is_counted(page) || adds_one);
    }
  }

  const int64_t depth_ = param(0).integer;
  const View view_ = static_cast<View>(param(1).integer);
  PageList<LookaheadRecord> recency_{host()};
  PageHeap<LookaheadRecord, uint64_t, std::greater<>> spared_{host()};
  uint64_t horizon_ = 0;       // the first request out of view
  std::vector<bool> counted_;  // the pages in view that count towards the depth
  int64_t pages_in_view_ = 0;
};

constexpr mpager_param kParams[] = {
    {"depth", MPAGER_PARAM_INTEGER, "100", "How far it sees; 0 is LRU", 0, 1e15},
    {.name = "view",
     .type = MPAGER_PARAM_CHOICE,
     .default_value = "requests",
     .help = "What the depth counts: requests, distinct pages, or distinct absent pages",
     .choices = "requests|strong|natural"},
    {}};
constexpr mpager_policy kLookahead = make_policy<Lookahead>(
    {.name = "lookahead",
     .summary = "LRU that sees a little of the future, and spares the pages that it sees",
     .flags = MPAGER_NEEDS_FUTURE,
     .params = kParams});
MPAGER_POLICY(kLookahead);

}  // namespace
}  // namespace mpager::plugin

// ARC (Megiddo and Modha, FAST 2003), with a real-valued target. The paper's T1 and T2 hold the
// resident pages that were requested once and more than once; B1 and B2 remember their victims.
#include <algorithm>
#include <span>
#include <utility>

#include "plugin/practice/queues.hpp"

namespace mpager::plugin {
namespace {

enum class Place : uint8_t { kNowhere, kOnce, kOften, kOnceGhost, kOftenGhost };

struct ArcRecord {
  Links links;
  Place place;
  bool unused;  // read ahead, and not requested since
};

class Arc : public Policy<ArcRecord> {
 public:
  using Policy::Policy;

  void admit(const Request& request) {
    const Page page = request.page();
    const bool returned = is_demanded(request) && record(page).place != Place::kNowhere;
    if (returned && page != adapted_for_) {
      adapt_to(page);
    }
    adapted_for_ = kNoPage;
    record(page).unused = is_prefetched(request);
    move(page, returned ? Place::kOften : Place::kOnce);
    forget_excess_ghosts();
  }

  [[gnu::flatten]] void access(const mpager_requests& hits) {
    for (const Page page : std::span(hits.pages, hits.count)) {
      if (record(page).place == Place::kOften && !record(page).unused) [[likely]] {
        often_.make_newest(page);
      } else {
        move(page, std::exchange(record(page).unused, false) ? Place::kOnce : Place::kOften);
      }
    }
  }

  Page evict(const mpager_eviction& ask) {
    // The paper adapts before it replaces, which is possible only if the incoming page is known.
    if (ask.incoming != kNoPage && ask.incoming != adapted_for_) {
      adapted_for_ = ask.incoming;
      adapt_to(ask.incoming);
    }
    const bool wins_ties =
        ask.incoming != kNoPage && record(ask.incoming).place == Place::kOftenGhost;
    const double once = once_.size();
    const bool from_once =
        often_.empty() || (once > 0 && (once > target_ || (wins_ties && once == target_)));
    const Page victim = from_once ? once_.oldest() : often_.oldest();
    move(victim, from_once ? Place::kOnceGhost : Place::kOftenGhost);
    return victim;
  }

  void restore(Page page) {
    move(page, record(page).place == Place::kOftenGhost ? Place::kOften : Place::kOnce);
  }

  void remove(Page page) { move(page, Place::kNowhere); }

  void resize() {
    target_ = std::min(target_, static_cast<double>(host().capacity));
    forget_excess_ghosts();
  }

  void report() { host().report_number(&host(), "recency_target", target_); }

 private:
  PageList<ArcRecord>& list(Place place) {
    switch (place) {
      case Place::kOnce:
        return once_;
      case Place::kOften:
        return often_;
      case Place::kOnceGhost:
        return once_ghosts_;
      default:
        return often_ghosts_;
    }
  }

  // Inlined, most calls know their lists.
  [[gnu::always_inline]] void move(Page page, Place to) {
    if (const Place from = std::exchange(record(page).place, to); from != Place::kNowhere) {
      list(from).erase(page);
    }
    if (to != Place::kNowhere) {
      list(to).push_newest(page);
    }
  }

  void adapt_to(Page page) {
    const double once = once_ghosts_.size();
    const double often = often_ghosts_.size();
    if (record(page).place == Place::kOnceGhost) {
      target_ =
          std::min(target_ + std::max(often / once, 1.0), static_cast<double>(host().capacity));
    } else if (record(page).place == Place::kOftenGhost) {
      target_ = std::max(target_ - std::max(once / often, 1.0), 0.0);
    }
  }

  void forget_excess_ghosts() {
    const uint64_t capacity = host().capacity;
    while (!once_ghosts_.empty() && once_.size() + once_ghosts_.size() > capacity) {
      move(once_ghosts_.oldest(), Place::kNowhere);
    }
    while (!often_ghosts_.empty() && once_ghosts_.size() + often_ghosts_.size() > capacity) {
      move(often_ghosts_.oldest(), Place::kNowhere);
    }
  }

  PageList<ArcRecord> once_{host()};
  PageList<ArcRecord> often_{host()};
  PageList<ArcRecord> once_ghosts_{host()};
  PageList<ArcRecord> often_ghosts_{host()};
  double target_ = 0;  // for the size of once_
  Page adapted_for_ = kNoPage;
};

constexpr mpager_policy kArc = make_policy<Arc>(
    {.name = "arc", .summary = "Balances recency against frequency by the misses of each"});
MPAGER_POLICY(kArc);

}  // namespace
}  // namespace mpager::plugin

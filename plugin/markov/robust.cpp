// Dominating, guarded by a policy with a worst-case bound. Pabbaraju and Vakilian suggest this and
// give no rule; ours is to follow the leader (Wei, 2020). Each runs on a virtual cache, and the
// real victim is the least recently used page that the one with fewer misses does not hold.
#include <utility>

#include "plugin/support/page_heap.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct RobustRecord {
  uint32_t stamp;  // of the latest request, or 0 if the page is not resident
  uint32_t model_position;
  uint32_t guard_position;
};

// A policy on a virtual cache, and the resident pages that it does not hold.
template <uint32_t RobustRecord::*Position>
class Adviser : Policy<RobustRecord> {
 public:
  Adviser(mpager_host& host, const char* spec) : Policy(host), outsiders_(host) {
    const mpager_inner_options options{
        .size = sizeof(mpager_inner_options), .spec = spec, .capacity = host.capacity};
    inner_ = host.open_inner(&host, &options);
  }

  uint64_t misses() const { return misses_; }

  // Comes before the page's stamp is set.
  void serve(const mpager_requests& request, Page last) {
    const Page page = request.pages[0];
    if (holds(page)) {
      if ((request.flags & (MPAGER_REQUEST_PREFETCHED | MPAGER_REQUEST_REPLAYED)) == 0) {
        inner_->access(inner_, &request);
      }
      return;
    }
    if (record(page).stamp != 0) {
      outsiders_.erase(page);
    }
    misses_ += request.flags == 0 ? 1 : 0;
    const mpager_eviction ask{
        .last = last, .incoming = page, .time = request.time, .request = &request};
    while (inner_->resident >= host().capacity && shed(ask)) {
    }
    inner_->admit(inner_, &request);
  }

  // A pager asks ahead of need, when the virtual cache may hold every resident page.
  Page nominate(const mpager_eviction& ask) {
    while (outsiders_.empty()) {
      if (!shed({.last = ask.last, .incoming = kNoPage, .time = ask.time})) {
        return kNoPage;
      }
    }
    return outsiders_.top().page;
  }

  // A large object takes several victims, and the virtual cache may shed the object itself.
  void note_admission(Page page) {
    if (!holds(page)) {
      outsiders_.push(page, record(page).stamp);
    }
  }

  void note_eviction(Page page) {
    if (!holds(page)) {
      outsiders_.erase(page);
    }
  }

  void park(Page page) {
    if (holds(page)) {
      inner_->park(inner_, &page, 1);
    }
  }

  void remove(Page page) {
    if (record(page).stamp != 0) {
      note_eviction(page);
    }
    inner_->remove(inner_, page);
  }

  void resize() { inner_->resize(inner_, host().capacity); }

 private:
  bool holds(Page page) const { return inner_->is_resident(inner_, page) != 0; }

  // False if the inner policy failed, and this one with it.
  bool shed(mpager_eviction ask) {
    ask.size = sizeof(mpager_eviction);
    ask.wanted = ask.room = 1;
    Page victim = kNoPage;
    if (inner_->evict(inner_, &ask, &victim) == 0) {
      return false;
    }
    if (record(victim).stamp != 0) {
      outsiders_.push(victim, record(victim).stamp);
    }
    return true;
  }

  mpager_inner* inner_;
  PageHeap<RobustRecord, uint32_t, std::less<>, Position> outsiders_;
  uint64_t misses_ = 0;
};

class Robust : public Policy<RobustRecord> {
 public:
  explicit Robust(mpager_host& host)
      : Policy(host), model_(host, "dominating"), guard_(host, param(0).text) {}

  void admit(const Request& request) {
    if (std::exchange(foreseen_, kNoPage) != request.page()) {
      serve(request);
    }
    stamp(request.page());
    model_.note_admission(request.page());
    guard_.note_admission(request.page());
  }

  void access(const Request& request) {
    serve(request);
    stamp(request.page());
  }

  Page evict(const mpager_eviction& ask) {
    if (ask.request != nullptr && foreseen_ != ask.incoming) {
      serve(Request(*ask.request, 0));
      foreseen_ = ask.incoming;
    }
    const Page victim = model_leads() ? model_.nominate(ask) : guard_.nominate(ask);
    if (victim != kNoPage) {
      model_.note_eviction(victim);
      guard_.note_eviction(victim);
      record(victim).stamp = 0;
    }
    return victim;
  }

  void park(Page page) {
    model_.park(page);
    guard_.park(page);
  }

  void remove(Page page) {
    model_.remove(page);
    guard_.remove(page);
    last_ = last_ == page ? kNoPage : last_;
    foreseen_ = foreseen_ == page ? kNoPage : foreseen_;
  }

  void resize() {
    model_.resize();
    guard_.resize();
  }

  void report() {
    host().report_text(&host(), "leader", model_leads() ? "dominating" : param(0).text);
    host().report_number(&host(), "dominating_misses", static_cast<double>(model_.misses()));
    host().report_number(&host(), "guard_misses", static_cast<double>(guard_.misses()));
  }

 private:
  bool model_leads() const { return model_.misses() <= guard_.misses(); }

  void serve(const Request& request) {
    const Page page = request.page();
    const mpager_requests alone{.size = sizeof(mpager_requests),
                                .count = 1,
                                .pages = &page,
                                .time = request.time(),
                                .flags = request.flags()};
    model_.serve(alone, last_);
    guard_.serve(alone, last_);
    last_ = request.flags() == 0 ? page : last_;
  }

  // When the clock wraps, outsiders leave in another order for a while, which no bound depends on.
  void stamp(Page page) {
    clock_ = clock_ % UINT32_MAX + 1;
    record(page).stamp = clock_;
  }

  Adviser<&RobustRecord::model_position> model_;
  Adviser<&RobustRecord::guard_position> guard_;
  Page last_ = kNoPage;
  Page foreseen_ = kNoPage;  // the incoming page, once the advisers have served it
  uint32_t clock_ = 0;
};

constexpr mpager_param kParams[] = {{.name = "guard",
                                     .type = MPAGER_PARAM_CHOICE,
                                     .default_value = "random-marking",
                                     .help = "The policy that takes over when the chain is wrong",
                                     .choices = "random-marking|lru"},
                                    {}};
constexpr mpager_policy kRobust = make_policy<Robust>(
    {.name = "robust",
     .summary = "Follows dominating or a marking policy, whichever has missed less",
     .params = kParams});
MPAGER_POLICY(kRobust);

}  // namespace
}  // namespace mpager::plugin

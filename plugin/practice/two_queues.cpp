// The full 2Q (Johnson and Shasha, VLDB 1994). New pages wait in the FIFO A1in, A1out remembers its
// victims, and a page that returns from there joins the LRU queue Am.
#include "plugin/practice/queues.hpp"

namespace mpager::plugin {
namespace {

enum class TwoQueuesPlace : uint8_t { kNowhere, kIn, kOut, kMain, kEnd };

struct TwoQueuesRecord {
  Links links;
  TwoQueuesPlace place;
};

constexpr mpager_param kParams[] = {
    {"in", MPAGER_PARAM_REAL, "0.25", "Share of the capacity for new pages", 0, 1},
    {"out", MPAGER_PARAM_REAL, "0.5", "Victims remembered, as a share of the capacity", 0, 16},
    {}};

class TwoQueues : public Policy<TwoQueuesRecord> {
  using enum TwoQueuesPlace;

 public:
  using Policy::Policy;

  void admit(const Request& request) {
    const bool returned = is_demanded(request) && record(request.page()).place == kOut;
    queues_.move(request.page(), returned ? kMain : kIn);
    queues_.move_excess(kOut, share_of(host().capacity, param(1).real), kNowhere);
  }

  void access(Page page) {
    if (record(page).place == kMain) {
      queues_.move(page, kMain);
    }
  }

  Page evict() {
    if (queues_[kMain].empty() || queues_[kIn].size() > share_of(host().capacity, param(0).real)) {
      return queues_.move_oldest(kIn, kOut);
    }
    return queues_.move_oldest(kMain, kNowhere);
  }

  void restore(Page page) { queues_.move(page, record(page).place == kOut ? kMain : kIn); }
  void remove(Page page) { queues_.move(page, kNowhere); }

 private:
  Queues<TwoQueuesRecord> queues_{host()};
};

constexpr mpager_policy kTwoQueues =
    make_policy<TwoQueues>({.name = "2q",
                            .summary = "LRU for the pages that came back after a spell in a FIFO",
                            .params = kParams});
MPAGER_POLICY(kTwoQueues);

}  // namespace
}  // namespace mpager::plugin

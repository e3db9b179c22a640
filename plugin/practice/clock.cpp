#include "plugin/support/page_list.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct ClockRecord {
  Links links;
  bool referenced;
};

class Clock : public Policy<ClockRecord> {
 public:
  using Policy::Policy;

  void admit(Page page) { ring_.push_newest(page); }
  void access(Page page) { record(page).referenced = true; }

  Page evict() {
    while (record(ring_.oldest()).referenced) {
      record(ring_.oldest()).referenced = false;
      ring_.make_newest(ring_.oldest());
    }
    return ring_.pop_oldest();
  }

  void remove(Page page) {
    if (is_resident(page)) {
      ring_.erase(page);
    }
  }

 private:
  PageList<ClockRecord> ring_{host()};
};

constexpr mpager_policy kClock = make_policy<Clock>(
    {.name = "clock", .summary = "FIFO that gives a page a second chance if it was hit"});
MPAGER_POLICY(kClock);

}  // namespace
}  // namespace mpager::plugin

// A pager leaves room for only the victims that it needs, so there the flush goes oldest first.
#include "plugin/support/page_list.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct FlushRecord {
  Links links;
};

class FlushWhenFull : public Policy<FlushRecord> {
 public:
  using Policy::Policy;

  void admit(Page page) { arrivals_.push_newest(page); }

  uint32_t evict(const mpager_eviction& /*ask*/, std::span<Page> victims) {
    uint32_t count = 0;
    while (count < victims.size() && !arrivals_.empty()) {
      victims[count++] = arrivals_.pop_oldest();
    }
    return count;
  }

  void remove(Page page) {
    if (is_resident(page)) {
      arrivals_.erase(page);
    }
  }

 private:
  PageList<FlushRecord> arrivals_{host()};
};

constexpr mpager_policy kFlushWhenFull = make_policy<FlushWhenFull>(
    {.name = "flush-when-full", .summary = "Evicts every page when one more does not fit"});
MPAGER_POLICY(kFlushWhenFull);

}  // namespace
}  // namespace mpager::plugin

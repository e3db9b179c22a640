#include "plugin/support/page_list.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct FifoRecord {
  Links links;
};

class Fifo : public Policy<FifoRecord> {
 public:
  using Policy::Policy;

  void admit(Page page) { arrivals_.push_newest(page); }
  Page evict() { return arrivals_.pop_oldest(); }
  void remove(Page page) {
    if (is_resident(page)) {
      arrivals_.erase(page);
    }
  }

 private:
  PageList<FifoRecord> arrivals_{host()};
};

constexpr mpager_policy kFifo =
    make_policy<Fifo>({.name = "fifo", .summary = "Evicts the page that arrived first"});
MPAGER_POLICY(kFifo);

}  // namespace
}  // namespace mpager::plugin

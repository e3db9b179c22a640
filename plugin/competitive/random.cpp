#include "plugin/support/page_array.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct RandomRecord {
  uint32_t position;
};

class Random : public Policy<RandomRecord> {
 public:
  using Policy::Policy;

  void admit(Page page) { pages_.push_back(page); }
  Page evict() { return pages_.erase(pages_[random_below(pages_.size())]); }
  void remove(Page page) {
    if (is_resident(page)) {
      pages_.erase(page);
    }
  }

 private:
  PageArray<RandomRecord> pages_{host()};
};

constexpr mpager_policy kRandom =
    make_policy<Random>({.name = "random", .summary = "Evicts a page drawn at random"});
MPAGER_POLICY(kRandom);

}  // namespace
}  // namespace mpager::plugin

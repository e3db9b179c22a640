#include "plugin/support/page_list.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct LruRecord {
  Links links;
};

class Lru : public Policy<LruRecord> {
 public:
  using Policy::Policy;

  void admit(Page page) { recency_.push_newest(page); }
  void access(const mpager_requests& hits) {
    for (const Page page : std::span(hits.pages, hits.count)) {
      recency_.make_newest(page);
    }
  }
  Page evict() { return recency_.pop_oldest(); }
  void remove(Page page) {
    if (is_resident(page)) {
      recency_.erase(page);
    }
  }

 private:
  PageList<LruRecord> recency_{host()};
};

constexpr mpager_policy kLru =
    make_policy<Lru>({.name = "lru", .summary = "Evicts the least recently used page"});
MPAGER_POLICY(kLru);

}  // namespace
}  // namespace mpager::plugin

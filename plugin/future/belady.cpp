// Belady's MIN (1966). Every requested page is admitted.
#include <algorithm>
#include <vector>

#include "plugin/support/policy.hpp"

namespace mpager::plugin {
namespace {

struct BeladyRecord {
  uint64_t next_use;
  bool is_queued;
};

// A hit only pushes onto the heap. The entry that it outdates lies in the past, so it sinks, and is
// swept out once such entries outnumber the resident pages.
class Belady : public Policy<BeladyRecord> {
 public:
  using Policy::Policy;

  void admit(const Request& request) { expect(request.page(), request.next_use()); }
  void access(const Request& request) { expect(request.page(), request.next_use()); }
  void restore(Page page) { expect(page, record(page).next_use); }
  void remove(Page /*page*/) {}

  Page evict() {
    while (true) {
      std::ranges::pop_heap(heap_, {}, &Entry::next_use);
      const Entry farthest = heap_.back();
      heap_.pop_back();
      if (is_current(farthest)) {
        record(farthest.page).is_queued = false;
        return farthest.page;
      }
    }
  }

 private:
  struct Entry {
    uint64_t next_use;
    Page page;
  };

  bool is_current(const Entry& entry) const {
    return record(entry.page).is_queued && record(entry.page).next_use == entry.next_use;
  }

  void expect(Page page, uint64_t next_use) {
    record(page) = {.next_use = next_use, .is_queued = true};
    heap_.push_back({next_use, page});
    std::ranges::push_heap(heap_, {}, &Entry::next_use);
    if (heap_.size() > 4 * size_t{host().resident} + 64) {
      std::erase_if(heap_, [this](const Entry& entry) { return !is_current(entry); });
      std::ranges::make_heap(heap_, {}, &Entry::next_use);
    }
  }

  std::vector<Entry> heap_;
};

constexpr mpager_policy kBelady =
    make_policy<Belady>({.name = "belady",
                         .summary = "Evicts the page that is needed last; no policy misses less",
                         .flags = MPAGER_NEEDS_FUTURE});
MPAGER_POLICY(kBelady);

}  // namespace
}  // namespace mpager::plugin

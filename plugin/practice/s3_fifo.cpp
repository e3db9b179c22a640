// S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, SOSP 2023): a small FIFO filters out the pages that
// are hardly used, a ghost FIFO remembers them, and the main FIFO gives a page a lap for each hit.
#include "plugin/practice/queues.hpp"

namespace mpager::plugin {
namespace {

enum class S3Place : uint8_t { kNowhere, kSmall, kMain, kGhost, kEnd };

struct S3Record {
  Links links;
  S3Place place;
  uint8_t hits;
  bool unused;  // read ahead, and not requested since
};

constexpr uint8_t kMostHits = 3;
constexpr uint8_t kHitsToPromote = 2;

constexpr mpager_param kParams[] = {
    {"small", MPAGER_PARAM_REAL, "0.1", "Share of the capacity for new pages", 0, 1}, {}};

class S3Fifo : public Policy<S3Record> {
  using enum S3Place;

 public:
  using Policy::Policy;

  void admit(const Request& request) {
    S3Record& page = record(request.page());
    page.hits = 0;
    page.unused = is_prefetched(request);
    queues_.move(request.page(), is_demanded(request) && page.place == kGhost ? kMain : kSmall);
    queues_.move_excess(kGhost, host().capacity - small_limit(), kNowhere);
  }

  void access(Page page) {
    if (!std::exchange(record(page).unused, false) && record(page).hits < kMostHits) {
      ++record(page).hits;
    }
  }

  Page evict() {
    while (!queues_[kSmall].empty() &&
           (queues_[kSmall].size() >= small_limit() || queues_[kMain].empty())) {
      if (std::exchange(record(queues_[kSmall].oldest()).hits, 0) < kHitsToPromote) {
        return queues_.move_oldest(kSmall, kGhost);
      }
      queues_.move_oldest(kSmall, kMain);
    }
    while (record(queues_[kMain].oldest()).hits > 0) {
      --record(queues_.move_oldest(kMain, kMain)).hits;
    }
    return queues_.move_oldest(kMain, kNowhere);
  }

  void restore(Page page) { queues_.move(page, record(page).place == kGhost ? kMain : kSmall); }
  void remove(Page page) { queues_.move(page, kNowhere); }

 private:
  uint64_t small_limit() const { return share_of(host().capacity, param(0).real); }

  Queues<S3Record> queues_{host()};
};

constexpr mpager_policy kS3Fifo = make_policy<S3Fifo>(
    {.name = "s3-fifo",
     .summary = "Three FIFOs that quickly drop the pages that are used only once",
     .params = kParams});
MPAGER_POLICY(kS3Fifo);

}  // namespace
}  // namespace mpager::plugin

// W-TinyLFU (Einziger, Friedman and Manes, ACM Transactions on Storage 2017). New pages wait in a
// small LRU window, and then enter a segmented LRU only if a sketch of recent requests has seen
// them more often than the page that they would displace.
#include <array>
#include <vector>

#include "plugin/practice/queues.hpp"

namespace mpager::plugin {
namespace {

// A count-min sketch of 4-bit counters with minimal increments, all halved at the end of a sample.
class FrequencySketch {
 public:
  // Copying the counters into the new half keeps every estimate.
  void grow_for(uint64_t pages) {
    while (words_.size() < pages) {
      const size_t half = words_.size();
      words_.resize(2 * half);
      std::copy_n(words_.data(), half, words_.data() + half);
    }
  }

  uint64_t estimate(Page page) const { return least(counters_of(page)); }

  void add(Page page, uint64_t sample_size) {
    const Counters counters = counters_of(page);
    const uint64_t count = least(counters);
    for (const uint64_t counter : counters) {
      if (count < kFull && read(counter) == count) {
        words_[counter / kPerWord] += uint64_t{1} << shift_of(counter);
      }
    }
    if (++added_ >= sample_size) {
      for (uint64_t& word : words_) {
        word = (word >> 1) & 0x7777777777777777;
      }
      added_ /= 2;
    }
  }

 private:
  using Counters = std::array<uint64_t, 4>;
  static constexpr uint64_t kFull = 15;
  static constexpr uint64_t kPerWord = 16;

  static uint64_t shift_of(uint64_t counter) { return counter % kPerWord * 4; }
  uint64_t read(uint64_t counter) const {
    return (words_[counter / kPerWord] >> shift_of(counter)) & kFull;
  }

  uint64_t least(const Counters& counters) const {
    uint64_t count = kFull;
    for (const uint64_t counter : counters) {
      count = std::min(count, read(counter));
    }
    return count;
  }

  Counters counters_of(Page page) const {
    Counters counters;
    uint64_t hash = page;
    for (uint64_t& counter : counters) {
      hash = (hash + 1) * 0x9e3779b97f4a7c15;
      hash ^= hash >> 32;
      counter = hash & (words_.size() * kPerWord - 1);
    }
    return counters;
  }

  std::vector<uint64_t> words_ = std::vector<uint64_t>(64);
  uint64_t added_ = 0;
};

enum class TinyPlace : uint8_t { kNowhere, kWindow, kProbation, kProtected, kEnd };

struct TinyRecord {
  Links links;
  TinyPlace place;
  bool unused;  // read ahead, and not requested since
};

constexpr double kProtectedShare = 0.8;
constexpr double kSampleInCapacities = 10;

constexpr mpager_param kParams[] = {
    {"window", MPAGER_PARAM_REAL, "0.01", "Share of the capacity for new pages", 0, 1}, {}};

class WindowTinyLfu : public Policy<TinyRecord> {
  using enum TinyPlace;

 public:
  using Policy::Policy;

  void admit(const Request& request) {
    sketch_.grow_for(std::min<uint64_t>(host().capacity, host().page_limit));
    if (is_demanded(request)) {
      count(request.page());
    }
    record(request.page()).unused = is_prefetched(request);
    queues_.move(request.page(), kWindow);
    // The window overflows only while there is room, so no page need be displaced.
    queues_.move_excess(kWindow, window_limit(), kProbation);
  }

  void access(Page page) {
    count(page);
    const TinyPlace place = record(page).place;
    if (std::exchange(record(page).unused, false) || place == kWindow) {
      queues_.move(page, place);
    } else {
      protect(page);
    }
  }

  Page evict() {
    const TinyPlace main = queues_[kProbation].empty() ? kProtected : kProbation;
    if (!queues_[kWindow].empty()) {
      if (queues_[main].empty() ||
          sketch_.estimate(queues_[kWindow].oldest()) <= sketch_.estimate(queues_[main].oldest())) {
        return queues_.move_oldest(kWindow, kNowhere);
      }
      queues_.move_oldest(kWindow, kProbation);
    }
    return queues_.move_oldest(main, kNowhere);
  }

  void restore(Page page) { protect(page); }
  void remove(Page page) { queues_.move(page, kNowhere); }

 private:
  uint64_t window_limit() const { return share_of(host().capacity, param(0).real); }

  void count(Page page) { sketch_.add(page, share_of(host().capacity, kSampleInCapacities)); }

  void protect(Page page) {
    queues_.move(page, kProtected);
    queues_.move_excess(kProtected, share_of(host().capacity - window_limit(), kProtectedShare),
                        kProbation);
  }

  Queues<TinyRecord> queues_{host()};
  FrequencySketch sketch_;
};

constexpr mpager_policy kWindowTinyLfu = make_policy<WindowTinyLfu>(
    {.name = "w-tinylfu",
     .summary = "Admits a page only if it has lately been more popular than the one it displaces",
     .params = kParams});
MPAGER_POLICY(kWindowTinyLfu);

}  // namespace
}  // namespace mpager::plugin

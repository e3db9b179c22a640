#include <algorithm>
#include <iterator>

#include "sim/replay/replay_loops.hpp"

namespace mpager::sim {
namespace {

// Bounds how long a refit waits for the hook that asked for it to return.
constexpr size_t kLongestBatch = 256;
constexpr ptrdiff_t kPrefetchDistance = 12;
// The records of so few pages stay in the processor's cache, and fetching them ahead only costs.
constexpr PageId kMostPagesInCache = 1 << 15;

class PlainReplay final : public Replay {
 public:
  PlainReplay(const TraceView& trace, const PolicySpec& policy, const ReplayOptions& options)
      : Replay(trace, policy, options) {}

 private:
  void serve_requests(std::span<const PageId> pages, const trace::Columns& /*columns*/) override {
    const PageId* next = pages.data();
    const PageId* const end = next + pages.size();
    if (!open_batch_.empty()) {
      next = end_of_hits(next, end, kLongestBatch - open_batch_.size());
      std::copy(pages.data(), next, std::back_inserter(open_batch_));
      if (next == end) {
        return;
      }
      close_batch();
    }
    while (next != end && !host_.failed()) {
      if (!is_hit(next, end)) {
        serve_miss(next++);
        continue;
      }
      const PageId* const first =
          std::exchange(next, end_of_hits(next + 1, end, kLongestBatch - 1));
      if (next == end) {
        open_batch_.assign(first, end);
      } else {
        serve_hits({first, next});
      }
    }
  }

  void complete(ReplayResult& /*result*/) override { close_batch(); }

  bool is_hit(const PageId* request, const PageId* end) const {
    if (end - request > kPrefetchDistance) {
      host_.warm_up(request[kPrefetchDistance]);
    }
    return host_.is_resident(*request);
  }

  const PageId* end_of_hits(const PageId* next, const PageId* end, size_t most) const {
    const PageId* const stop = next + std::min<size_t>(end - next, most);
    if (host_.page_limit() <= kMostPagesInCache) {
      return std::find_if_not(next, stop, [this](PageId page) { return host_.is_resident(page); });
    }
    while (next != stop && is_hit(next, end)) {
      ++next;
    }
    return next;
  }

  void close_batch() {
    if (!open_batch_.empty()) {
      serve_hits(open_batch_);
      open_batch_.clear();
    }
  }

  void serve_hits(std::span<const PageId> pages) {
    mpager_requests hits = make_requests(pages, position_);
    hits.next_use = next_use_at(position_);
    host_.access(hits);
    last_ = pages.back();
    position_ += pages.size();
  }

  void serve_miss(const PageId* page) {
    mpager_requests miss = make_requests({page, 1}, position_);
    miss.next_use = next_use_at(position_);
    if (host_.resident() >= host_.capacity()) {
      evict(1, last_, position_, &miss);
    }
    host_.make_resident(*page);
    host_.announce_admitted(miss);
    misses_.note_miss(position_++);
    last_ = *page;
  }

  // The hits at the end of one piece of the trace, which the next piece may add to.
  std::vector<PageId> open_batch_;
  PageId last_ = kNoPage;
};

}  // namespace

std::unique_ptr<Replay> start_plain_replay(const TraceView& trace, const PolicySpec& policy,
                                           const ReplayOptions& options) {
  return std::make_unique<PlainReplay>(trace, policy, options);
}

}  // namespace mpager::sim

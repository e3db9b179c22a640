#include <algorithm>

#include "sim/replay/replay_loops.hpp"

namespace mpager::sim {
namespace {

template <typename Value>
const Value* entry(const std::vector<Value>& column, size_t row) {
  return column.empty() ? nullptr : &column[row];
}

// An object has the size of its latest request.
class WeightedReplay final : public Replay {
 public:
  WeightedReplay(const TraceView& trace, const PolicySpec& policy, const ReplayOptions& options)
      : Replay(trace, policy, options) {}

 private:
  void serve_requests(std::span<const PageId> pages, const trace::Columns& columns) override {
    stored_sizes_.resize(trace_.page_numbers.size());
    for (size_t row = 0; row < pages.size() && !host_.failed(); ++row, ++position_) {
      mpager_requests request = make_requests(pages.subspan(row, 1), position_);
      request.next_use = next_use_at(position_);
      request.units = entry(columns.sizes, row);
      request.cost = entry(columns.costs, row);
      request.owner = entry(columns.processes, row);
      const uint64_t size = request.units != nullptr ? *request.units : 1;
      const bool is_hit = host_.is_resident(pages[row]);
      count(sizes_, static_cast<double>(size), is_hit);
      count(costs_, request.cost != nullptr ? *request.cost : 1, is_hit);
      if (is_hit) {
        host_.access(request);
        last_ = pages[row];
        if (size != stored_sizes_[last_]) {
          change_size(last_, size);
        }
        continue;
      }
      misses_.note_miss(position_);
      if (size <= options_.capacity) {
        store(request, size);
      }
    }
  }

  void complete(ReplayResult& result) override {
    result.sizes = sizes_;
    result.costs = costs_;
  }

  void count(Totals& totals, double amount, bool is_hit) const {
    if (misses_.counts(position_)) {
      totals.requested += amount;
      totals.missed += is_hit ? 0 : amount;
    }
  }

  // If it grows, the policy may well choose the object itself to make room.
  void change_size(PageId page, uint64_t size) {
    used_ -= stored_sizes_[page];
    if (size > options_.capacity) {
      host_.remove(page);
      last_ = kNoPage;
    } else {
      used_ += stored_sizes_[page] = size;
      evict_down_to(options_.capacity, position_ + 1, nullptr);
    }
    follow_mean_size();
  }

  void evict_down_to(uint64_t most, uint64_t time, const mpager_requests* miss) {
    while (used_ > most && !host_.failed()) {
      for (const PageId victim : evict(1, last_, time, miss)) {
        used_ -= stored_sizes_[victim];
      }
    }
  }

  void store(const mpager_requests& miss, uint64_t size) {
    evict_down_to(options_.capacity - size, position_, &miss);
    used_ += size;
    last_ = miss.pages[0];
    stored_sizes_[last_] = size;
    host_.admit(miss);
    follow_mean_size();
  }

  // Policies size their queues in pages, so they are told how many of today's mean size would fit.
  void follow_mean_size() {
    if (used_ == 0) {
      return;
    }
    const auto fitting = static_cast<uint64_t>(static_cast<__uint128_t>(options_.capacity) *
                                               host_.resident() / used_);
    const auto [less, more] = std::minmax({fitting, host_.capacity()});
    if (more - less > more / 16) {
      host_.resize(fitting);
    }
  }

  std::vector<uint64_t> stored_sizes_;
  uint64_t used_ = 0;
  PageId last_ = kNoPage;
  Totals sizes_;
  Totals costs_;
};

}  // namespace

std::unique_ptr<Replay> start_weighted_replay(const TraceView& trace, const PolicySpec& policy,
                                              const ReplayOptions& options) {
  return std::make_unique<WeightedReplay>(trace, policy, options);
}

}  // namespace mpager::sim

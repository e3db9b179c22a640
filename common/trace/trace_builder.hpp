#pragma once

#include <bit>
#include <cstdint>
#include <vector>

#include "common/base/error.hpp"
#include "common/trace/trace.hpp"

namespace mpager::trace {

// Collects requests, and gives each distinct id of the file a dense page.
class TraceBuilder {
 public:
  explicit TraceBuilder(uint64_t limit) : limit_(limit) { rebuild_index(1024); }

  bool is_full() const { return trace_.requests.size() >= limit_; }

  void add(uint64_t id) {
    uint32_t& slot = slot_of(id);
    if (slot != kEmpty) [[likely]] {
      trace_.requests.push_back(slot);
      return;
    }
    slot = static_cast<uint32_t>(trace_.page_numbers.size());
    trace_.requests.push_back(slot);
    trace_.page_numbers.push_back(id);
    if (2 * trace_.page_numbers.size() > index_.size()) {
      rebuild_index(2 * index_.size());
    }
  }

  Trace finish() && { return std::move(trace_); }

 private:
  static constexpr uint32_t kEmpty = UINT32_MAX;
  static constexpr size_t kMaxSlots = size_t{1} << 31;

  uint32_t& slot_of(uint64_t id) {
    constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
    size_t at = ((id ^ (id >> 29)) * kGoldenRatio) >> shift_;
    while (index_[at] != kEmpty && trace_.page_numbers[index_[at]] != id) {
      at = (at + 1) & (index_.size() - 1);
    }
    return index_[at];
  }

  void rebuild_index(size_t slots) {
    if (slots > kMaxSlots) {
      throw InputError("it has more than 2^30 distinct ids, which is mpager's limit");
    }
    index_.assign(slots, kEmpty);
    shift_ = 64 - std::countr_zero(slots);
    for (uint32_t page = 0; page < trace_.page_numbers.size(); ++page) {
      slot_of(trace_.page_numbers[page]) = page;
    }
  }

  uint64_t limit_;
  Trace trace_;
  // Open addressing, at most half full: a few bytes a page, where std::unordered_map takes 40.
  std::vector<uint32_t> index_;
  int shift_ = 0;
};

}  // namespace mpager::trace

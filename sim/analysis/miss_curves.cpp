#include "sim/analysis/miss_curves.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "common/base/error.hpp"

namespace mpager::sim {
namespace {

constexpr uint32_t kNoSlot = UINT32_MAX;
constexpr uint32_t kLeastSlots = 1024;
constexpr uint32_t kMostSampledPages = 1 << 28;

}  // namespace

MissCurve::MissCurve(uint64_t requests, const std::vector<uint64_t>& hits) : misses_(hits) {
  for (uint64_t& entry : misses_) {
    entry = requests -= entry;
  }
}

void CurveFinder::Latest::reset(uint32_t slots) {
  words_.assign(slots / 64, 0);
  sums_.assign(slots / 64 + 1, 0);
}

void CurveFinder::Latest::toggle(uint32_t slot) {
  const uint32_t change = contains(slot) ? -1 : 1;
  words_[slot / 64] ^= uint64_t{1} << slot % 64;
  for (size_t node = slot / 64 + 1; node < sums_.size(); node += node & -node) {
    sums_[node] += change;
  }
}

uint32_t CurveFinder::Latest::count_before(uint32_t slot) const {
  uint32_t count = std::popcount(words_[slot / 64] & ((uint64_t{1} << slot % 64) - 1));
  for (size_t node = slot / 64; node != 0; node &= node - 1) {
    count += sums_[node];
  }
  return count;
}

void CurveFinder::Tracks::set_label(uint32_t slot, uint32_t label) {
  for (size_t node = slots_ + slot; node != 0 && tree_[node] != label; node /= 2) {
    tree_[node] = label;
    label = std::max(label, tree_[node ^ 1]);
  }
}

uint32_t CurveFinder::Tracks::last_above(uint32_t slot, uint32_t label) const {
  size_t node = slots_ + slot;
  while (tree_[node] <= label) {
    node >>= std::countr_zero(node);
    if (--node == 0) {
      return kNoSlot;
    }
  }
  while (node < slots_) {
    node = 2 * node + (tree_[2 * node + 1] > label ? 1 : 0);
  }
  return node - slots_;
}

uint32_t CurveFinder::Tracks::keep(uint32_t first, uint32_t last) {
  // Each run that has a better fit than those above it gives that up, and gets theirs.
  uint32_t highest = 0;
  for (uint32_t slot = first; (slot = last_above(slot, highest)) != kNoSlot;) {
    set_label(slot, std::exchange(highest, tree_[slots_ + slot]));
  }
  uint32_t tracks_above = 0;
  auto above = runs_.end();
  for (; above != runs_.begin() && above[-1].label != highest; --above) {
    tracks_above += above[-1].size;
  }
  if (highest != 0 && --above[-1].size == 0) {
    above = runs_.erase(above - 1);
  }
  if (above == runs_.end()) {
    above = runs_.insert(above, {highest + 1, 0});
  }
  ++above->size;
  set_label(last, above->label);
  return tracks_above + 1;
}

void CurveFinder::Tracks::move_to_front(const std::vector<uint32_t>& kept, uint32_t slots) {
  std::vector<uint32_t> tree(2 * size_t{slots});
  for (size_t slot = 0; slot < kept.size(); ++slot) {
    const uint32_t label = tree_[slots_ + kept[slot]];
    tree[slots + slot] = std::ranges::upper_bound(runs_, label, {}, &Run::label) - runs_.begin();
  }
  for (size_t node = slots; --node != 0;) {
    tree[node] = std::max(tree[2 * node], tree[2 * node + 1]);
  }
  for (size_t run = 0; run < runs_.size(); ++run) {
    runs_[run].label = run + 1;
  }
  tree_ = std::move(tree);
  slots_ = slots;
}

void CurveFinder::serve(std::span<const uint32_t> pages) {
  for (const uint32_t page : pages) {
    serve(page);
  }
}

void CurveFinder::serve(uint32_t page) {
  if (page >= slot_of_page_.size()) {
    slot_of_page_.resize(size_t{page} + 1, kNoSlot);
  }
  if (clock_ == slots_) {
    rewind();
  }
  const uint64_t weight = time_++ >= warmup_ ? 1 : 0;
  const uint32_t previous = slot_of_page_[page];
  if (previous == kNoSlot) {
    ++pages_;
    lru_hits_.push_back(0);
    belady_hits_.push_back(0);
  } else if (previous == clock_ - 1) {
    lru_hits_[1] += weight;
    belady_hits_[1] += weight;
    return;
  } else {
    lru_hits_[pages_ - latest_.count_before(previous)] += weight;
    belady_hits_[tracks_.keep(previous, clock_ - 1) + 1] += weight;
    latest_.toggle(previous);
  }
  latest_.toggle(clock_);
  slot_of_page_[page] = clock_++;
}

void CurveFinder::rewind() {
  if (pages_ > kMostSampledPages) {
    throw InputError("mpager finds the miss curves of up to 2^28 distinct ids");
  }
  std::vector<uint32_t> kept;
  std::vector<uint32_t> new_slots(clock_);
  for (uint32_t slot = 0; slot < clock_; ++slot) {
    new_slots[slot] = kept.size();
    if (latest_.contains(slot) || tracks_.ends_at(slot)) {
      kept.push_back(slot);
    }
  }
  clock_ = kept.size();
  slots_ = std::bit_ceil(std::max(kLeastSlots, 3 * clock_));
  tracks_.move_to_front(kept, slots_);
  latest_.reset(slots_);
  for (uint32_t& slot : slot_of_page_) {
    if (slot != kNoSlot) {
      slot = new_slots[slot];
      latest_.toggle(slot);
    }
  }
}

}  // namespace mpager::sim

#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

namespace mpager::sim {

// The misses of a stack algorithm at every capacity.
class MissCurve {
 public:
  MissCurve() = default;
  // `hits[d]` is the number of requests that hit at a capacity of d, and at none below.
  MissCurve(uint64_t requests, const std::vector<uint64_t>& hits);

  uint64_t misses_at(uint64_t capacity) const {
    return misses_[std::min<uint64_t>(capacity, misses_.size() - 1)];
  }

 private:
  std::vector<uint64_t> misses_{0};
};

// Finds the exact curves of LRU and of Belady's MIN in one pass, in memory that grows with the
// distinct pages alone. Neither needs the future: whether MIN would have kept a page is settled by
// the time it is requested again.
//
// Each request takes the next slot of a clock. When the slots run out, those that still matter
// move to the front.
class CurveFinder {
 public:
  explicit CurveFinder(uint64_t warmup = 0) : warmup_(warmup) {}

  void serve(std::span<const uint32_t> pages);

  uint64_t counted_requests() const { return time_ - std::min(time_, warmup_); }
  MissCurve lru() const { return {counted_requests(), lru_hits_}; }
  MissCurve belady() const { return {counted_requests(), belady_hits_}; }

 private:
  // The slots that hold a page's latest request: a bitmap under a Fenwick tree.
  class Latest {
   public:
    void reset(uint32_t slots);
    bool contains(uint32_t slot) const { return (words_[slot / 64] >> slot % 64 & 1) != 0; }
    void toggle(uint32_t slot);
    uint32_t count_before(uint32_t slot) const;

   private:
    std::vector<uint64_t> words_;
    std::vector<uint32_t> sums_;
  };

  // MIN with k pages keeps a page from one request to the next on one of k - 1 tracks: the one that
  // fell free last before the first of them. One stack of the times at which tracks fall free
  // serves every k, its top k - 1 entries being those of capacity k (Belady and Palermo, 1974). The
  // stack is stored as runs of rising times, so that a request changes one entry of a run and not
  // all.
  class Tracks {
   public:
    // Keeps a page from after slot `first` through slot `last`. Returns the tracks that it takes.
    uint32_t keep(uint32_t first, uint32_t last);
    bool ends_at(uint32_t slot) const { return tree_[slots_ + slot] != 0; }
    // `kept` lists the old slots in their new order.
    void move_to_front(const std::vector<uint32_t>& kept, uint32_t slots);

   private:
    struct Run {
      uint32_t label;  // higher towards the top of the stack; never 0
      uint32_t size;
    };

    void set_label(uint32_t slot, uint32_t label);
    // The last slot up to `slot` with a label above this one, or UINT32_MAX.
    uint32_t last_above(uint32_t slot, uint32_t label) const;

    size_t slots_ = 0;
    std::vector<uint32_t> tree_;  // of maxima, over the label of the run that each slot is in
    std::vector<Run> runs_;       // from the bottom of the stack
  };

  void serve(uint32_t page);
  void rewind();

  const uint64_t warmup_;
  uint64_t time_ = 0;
  uint32_t clock_ = 0;
  uint32_t slots_ = 0;
  uint32_t pages_ = 0;
  std::vector<uint32_t> slot_of_page_;
  Latest latest_;
  Tracks tracks_;
  std::vector<uint64_t> lru_hits_{0};
  std::vector<uint64_t> belady_hits_{0};
};

}  // namespace mpager::sim

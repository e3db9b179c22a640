#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

#include "plugin/support/policy.hpp"

namespace mpager::plugin {

// The layers of OnlineMin, with every operation in O(log n).
//
// Pages take slots in order of their latest request, and a layer is a run of slots. Slots before
// the first layer are forgotten. The caller keeps this true: the first j layers hold at most j
// cached pages, and all layers hold as many as there are layers.
class Layers {
 public:
  using Position = uint32_t;
  static constexpr Position kNowhere = UINT32_MAX;

  struct Slot {
    Page page = kNoPage;
    uint32_t priority : 30 = 0;
    bool is_cached : 1 = false;
    bool opens_layer : 1 = false;
  };

  uint32_t count() const { return tree_.empty() ? 0 : tree_[1].layers; }
  const Slot& operator[](Position position) const { return slots_[position]; }
  Position last() const { return used_ - 1; }

  // Where the layer with this position starts, or kNowhere if the position is forgotten.
  Position start_of_layer(Position position) const;
  // The cached page of the lowest priority in the fewest first layers that include this position
  // and hold a cached page for each layer.
  Position lowest_in_full_layers(Position position) const;

  // Adds a layer of one cached page. There must be room.
  Position append(Page page, uint32_t priority);
  void uncache(Position position);
  void erase(Position position);
  // Joins the layer that starts here to the one before it.
  void merge_down(Position start);

  bool has_room() const { return used_ < slots_.size(); }
  // Drops what is forgotten, and tells each page's new position, or kNowhere.
  void make_room(const std::function<void(Page, Position)>& moved);

 private:
  static constexpr uint32_t kSlotsPerLeaf = 16;

  // Of a run of slots. A surplus is cached pages less layers.
  struct Summary {
    int32_t surplus = 0;
    int32_t peak_surplus = INT32_MIN / 2;  // over its prefixes
    uint32_t layers = 0;
    uint32_t lowest_priority = UINT32_MAX;  // of its cached pages
    Position lowest = kNowhere;
  };

  static Summary joined(const Summary& left, const Summary& right);
  Summary summary_of(Position position) const;
  Summary summary_before(Position position) const;
  size_t leaves() const { return tree_.size() / 2; }
  void summarize_leaf(size_t leaf);
  void update(Position position);

  std::vector<Slot> slots_;
  std::vector<Summary> tree_;  // node i has the children 2i and 2i + 1
  Position used_ = 0;
};

}  // namespace mpager::plugin

#pragma once

#include <cstdint>
#include <unordered_map>
#include <vector>

#include "plugin/graph/access_graph.hpp"

namespace mpager::plugin {

// The strong component of a root page, as directed cycles that hang from each other at single
// pages. A cycle owns its pages except the one nearest the root, whose owner is its parent.
class CycleTree {
 public:
  using Cycle = uint32_t;
  static constexpr Cycle kNoCycle = UINT32_MAX;

  CycleTree() = default;
  // Empty if the component has another shape.
  CycleTree(const AccessGraph& graph, Page root);

  // Cycles are numbered from 0, each before its parent.
  uint32_t size() const { return hubs_.size(); }
  Cycle owner(Page page) const {
    const auto entry = owners_.find(page);
    return entry == owners_.end() ? kNoCycle : entry->second;
  }
  Cycle parent(Cycle cycle) const { return owner(hubs_[cycle]); }
  Page lowest_page(Cycle cycle) const { return lowest_pages_[cycle]; }
  // The work that building it took.
  uint64_t steps() const { return steps_; }

 private:
  bool find_cycles(const AccessGraph& graph, Page root);
  void number_children_first(const std::vector<Page>& finished);

  std::unordered_map<Page, Cycle> owners_;
  std::vector<Page> hubs_;
  std::vector<Page> lowest_pages_;
  uint64_t steps_ = 0;
};

}  // namespace mpager::plugin

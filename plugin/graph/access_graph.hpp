#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "plugin/support/policy.hpp"

namespace mpager::plugin {

// Which page may follow which. Both ends list each edge, so it can be followed either way.
class AccessGraph {
 public:
  enum Way : uint8_t { kForward = 1, kBackward = 2, kEitherWay = 3 };

  struct Edge {
    Page other;
    uint8_t ways;
    double length;  // on a scale of the policy's; 0 at first
  };

  // The host's graph, or else the possible steps of its chain, or else empty.
  explicit AccessGraph(const mpager_host& host);

  bool is_given() const { return is_given_; }
  size_t edge_count() const { return ends_ / 2; }
  // In order of the other page.
  std::span<const Edge> edges(Page page) const {
    return page < edges_.size() ? edges_[page] : std::span<const Edge>();
  }
  // Null if the two are not joined either way.
  const Edge* find(Page from, Page to) const;

  // A step from a page to itself is ignored.
  void join(Page from, Page to, double length = 0);
  void isolate(Page page);
  // Drops the longer half of the edges, and those that tie with it.
  void drop_long_edges();

 private:
  void add_end(Page page, Edge edge);

  std::vector<std::vector<Edge>> edges_;
  size_t ends_ = 0;
  bool is_given_;
};

}  // namespace mpager::plugin

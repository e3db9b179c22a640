#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

namespace mpager::chain {

// A sparse Markov chain in which each step has a cost. A run starts at node 0.
class CostChain {
 public:
  struct Edge {
    uint32_t to;
    double chance;
  };

  uint32_t nodes() const { return costs_.size(); }
  size_t edge_count() const { return edges_.size(); }
  double cost(uint32_t node) const { return costs_[node]; }
  std::span<const Edge> edges(uint32_t node) const {
    return std::span(edges_).subspan(ends_[node], ends_[node + 1] - ends_[node]);
  }

  // A node is added after its edges.
  void add_edge(uint32_t to, double chance) { edges_.push_back({to, chance}); }
  void add_node(double cost) {
    costs_.push_back(cost);
    ends_.push_back(edges_.size());
  }

 private:
  std::vector<Edge> edges_;
  std::vector<size_t> ends_{0};
  std::vector<double> costs_;
};

struct LongRun {
  double rate;         // expected cost a step
  bool is_everywhere;  // every closed class that a run may end in has this same rate
};

// Nothing if it takes more than a few seconds' work. No edge may lead to node 0.
std::optional<LongRun> long_run(const CostChain& chain);

// For each node, how much more a run from there costs in all than one from node 0, which every node
// must be able to reach. Nothing if it runs out of work.
std::optional<std::vector<double>> relative_costs(const CostChain& chain, double& work_left);

}  // namespace mpager::chain

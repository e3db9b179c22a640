#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace mpager::chain {

// Nodes that each have a cost and one successor, which a run goes on to with some chance. Every
// path ends in a cycle, so the expected sums along all of them take linear time.
class LikelyPaths {
 public:
  explicit LikelyPaths(size_t nodes) : nodes_(nodes) {}

  void set(size_t node, size_t next, double chance, double cost);
  // Adds to each node's value the expected sum of the costs from there, less a cost a step that
  // makes these sums 0 on average. The nodes must all be set anew, and hold their successors.
  void add_centred_sums(std::span<const size_t> nodes, std::span<double> values);

 private:
  enum class Stage : uint8_t { kSet, kOnPath, kSummed };

  struct Node {
    size_t next;
    double chance;
    double cost;  // these two become sums
    double steps;
    Stage stage;
  };

  void sum_from(size_t start);
  void sum_cycle(Node& first);

  std::vector<Node> nodes_;
  std::vector<Node*> path_;
};

}  // namespace mpager::chain

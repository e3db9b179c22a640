#include "common/chain/exact/likely_paths.hpp"

#include <algorithm>

namespace mpager::chain {

void LikelyPaths::set(size_t node, size_t next, double chance, double cost) {
  constexpr double kGreatestChance = 1 - 1e-7;  // keeps the sum round a cycle finite
  nodes_[node] = {next, std::min(chance, kGreatestChance), cost, 1, Stage::kSet};
}

void LikelyPaths::add_centred_sums(std::span<const size_t> nodes, std::span<double> values) {
  double costs = 0;
  double steps = 0;
  for (const size_t node : nodes) {
    sum_from(node);
    costs += nodes_[node].cost;
    steps += nodes_[node].steps;
  }
  for (const size_t node : nodes) {
    values[node] += nodes_[node].cost - costs / steps * nodes_[node].steps;
  }
}

void LikelyPaths::sum_from(size_t start) {
  Node* end = &nodes_[start];
  for (; end->stage == Stage::kSet; end = &nodes_[end->next]) {
    end->stage = Stage::kOnPath;
    path_.push_back(end);
  }
  if (end->stage == Stage::kOnPath) {
    sum_cycle(*end);
  }
  for (; !path_.empty(); path_.pop_back()) {
    if (Node& node = *path_.back(); node.stage != Stage::kSummed) {
      node.cost += node.chance * nodes_[node.next].cost;
      node.steps += node.chance * nodes_[node.next].steps;
      node.stage = Stage::kSummed;
    }
  }
}

// The laps form a geometric series.
void LikelyPaths::sum_cycle(Node& first) {
  double reached = first.chance;
  for (const Node* node = &nodes_[first.next]; node != &first; node = &nodes_[node->next]) {
    first.cost += reached * node->cost;
    first.steps += reached;
    reached *= node->chance;
  }
  first.cost /= 1 - reached;
  first.steps /= 1 - reached;
  first.stage = Stage::kSummed;
}

}  // namespace mpager::chain

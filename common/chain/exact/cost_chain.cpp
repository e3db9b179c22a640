#include "common/chain/exact/cost_chain.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <queue>
#include <utility>

namespace mpager::chain {
namespace {

using Edge = CostChain::Edge;

bool agree(double low, double high) { return high - low <= 1e-10 * high + 1e-15; }

// Takes nodes out one by one, and routes their edges around them. It never subtracts (Grassmann,
// Taksar and Heyman), so slow and periodic chains lose no accuracy. What remains is node 0, and one
// node of each closed class.
class Elimination {
 public:
  explicit Elimination(const CostChain& chain)
      : nodes_(chain.nodes()), places_(chain.nodes(), kNowhere) {
    for (uint32_t node = 0; node < chain.nodes(); ++node) {
      nodes_[node].cost = chain.cost(node);
      add_edges(node, chain.edges(node), 1);
    }
  }

  // False if it ran out of work or memory.
  bool run(double work) {
    using Entry = std::pair<uint64_t, uint32_t>;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> cheapest;
    for (uint32_t node = 1; node < nodes_.size(); ++node) {
      cheapest.emplace(fill_of(node), node);
    }
    while (!cheapest.empty()) {
      const auto [queued_fill, node] = cheapest.top();
      cheapest.pop();
      if (fill_of(node) > queued_fill) {
        cheapest.emplace(fill_of(node), node);
      } else if (!nodes_[node].edges.empty()) {
        eliminate(node);
      }
      if (static_cast<double>(work_) > work || edge_count_ > kMaxEdges) {
        return false;
      }
    }
    return true;
  }

  uint64_t work() const { return work_; }

  LongRun long_run() const {
    double lowest = HUGE_VAL;
    double highest = 0;
    double mean = 0;
    for (const auto [to, chance] : nodes_[0].edges) {
      const double rate = nodes_[to].cost / nodes_[to].steps;
      lowest = std::min(lowest, rate);
      highest = std::max(highest, rate);
      mean += chance * rate;
    }
    return {.rate = mean / nodes_[0].leaving(), .is_everywhere = agree(lowest, highest)};
  }

  std::vector<double> relative_costs() const {
    const double rate = nodes_[0].cost / nodes_[0].steps;
    std::vector<double> costs(nodes_.size());
    for (size_t left = order_.size(); left-- > 0;) {
      const Node& node = nodes_[order_[left]];
      double total = node.cost - rate * node.steps;
      for (const auto [to, chance] : node.edges) {
        total += chance * costs[to];
      }
      costs[order_[left]] = total / node.leaving();
    }
    return costs;
  }

 private:
  static constexpr uint32_t kNowhere = UINT32_MAX;
  static constexpr size_t kMaxEdges = 16'000'000;
  static constexpr uint64_t kWorkPerNode = 200;  // for the queue and the allocator

  // One move now stands for a whole detour through eliminated nodes. Loops are left implicit.
  struct Node {
    std::vector<Edge> edges;
    std::vector<uint32_t> sources;  // eliminated ones too
    uint32_t live_sources = 0;
    bool is_eliminated = false;
    double cost = 0;
    double steps = 1;

    double leaving() const {
      double sum = 0;
      for (const Edge& edge : edges) {
        sum += edge.chance;
      }
      return sum;
    }
  };

  uint64_t fill_of(uint32_t node) const {
    return nodes_[node].live_sources * nodes_[node].edges.size();
  }

  void add_edges(uint32_t from, std::span<const Edge> added, double scale) {
    std::vector<Edge>& edges = nodes_[from].edges;
    for (uint32_t place = 0; place < edges.size(); ++place) {
      places_[edges[place].to] = place;
    }
    for (const auto [to, chance] : added) {
      if (places_[to] != kNowhere) {
        edges[places_[to]].chance += scale * chance;
      } else if (to != from) {
        places_[to] = edges.size();
        edges.push_back({to, scale * chance});
        nodes_[to].sources.push_back(from);
        ++nodes_[to].live_sources;
        ++edge_count_;
      }
    }
    for (const Edge& edge : edges) {
      places_[edge.to] = kNowhere;
    }
    work_ += 3 * edges.size() + added.size();
  }

  void eliminate(uint32_t id) {
    Node& gone = nodes_[id];
    gone.is_eliminated = true;
    order_.push_back(id);
    work_ += kWorkPerNode;
    const double leaving = gone.leaving();
    for (const uint32_t from : std::exchange(gone.sources, {})) {
      Node& source = nodes_[from];
      if (source.is_eliminated) {
        continue;
      }
      const auto edge = std::ranges::find(source.edges, id, &Edge::to);
      const double visits = edge->chance / leaving;
      *edge = source.edges.back();
      source.edges.pop_back();
      source.cost += visits * gone.cost;
      source.steps += visits * gone.steps;
      add_edges(from, gone.edges, visits);
    }
    for (const Edge& edge : gone.edges) {
      --nodes_[edge.to].live_sources;
    }
  }

  std::vector<Node> nodes_;
  std::vector<uint32_t> places_;  // scratch: where each node is in the row being changed
  std::vector<uint32_t> order_;
  uint64_t work_ = 0;
  size_t edge_count_ = 0;
};

// The expected cost of a step far ahead, from each node. Every rate lies between the least and the
// greatest of them, which meet quickly if the chain mixes well.
class Averaging {
 public:
  explicit Averaging(const CostChain& chain) : chain_(chain), costs_(chain.nodes()) {
    for (uint32_t node = 0; node < chain.nodes(); ++node) {
      costs_[node] = chain.cost(node);
    }
  }

  std::optional<double> run(double work) {
    // Standing still now and then keeps a periodic chain from oscillating.
    constexpr double kStay = 0.25;
    std::vector<double> next(costs_.size());
    const auto sweeps = static_cast<uint64_t>(work / static_cast<double>(chain_.edge_count()));
    for (uint64_t sweep = 0; sweep < sweeps; ++sweep) {
      for (uint32_t node = 0; node < chain_.nodes(); ++node) {
        double ahead = 0;
        for (const auto [to, chance] : chain_.edges(node)) {
          ahead += chance * costs_[to];
        }
        next[node] = kStay * costs_[node] + (1 - kStay) * ahead;
      }
      costs_.swap(next);
      if (const auto [low, high] = std::ranges::minmax(costs_); agree(low, high)) {
        return (low + high) / 2;
      }
    }
    return std::nullopt;
  }

 private:
  const CostChain& chain_;
  std::vector<double> costs_;
};

}  // namespace

// Which of the two ways is quick cannot be told beforehand, so they take ever longer turns.
std::optional<LongRun> long_run(const CostChain& chain) {
  Averaging averaging(chain);
  for (const double work : {1e6, 3e7, 1e9}) {
    if (const std::optional<double> rate = averaging.run(work)) {
      return LongRun{.rate = *rate, .is_everywhere = true};
    }
    if (work < 10 * static_cast<double>(chain.edge_count())) {
      continue;
    }
    if (Elimination elimination(chain); elimination.run(work)) {
      const LongRun result = elimination.long_run();
      return std::isfinite(result.rate) ? std::optional(result) : std::nullopt;
    }
  }
  return std::nullopt;
}

std::optional<std::vector<double>> relative_costs(const CostChain& chain, double& work_left) {
  Elimination elimination(chain);
  const bool is_done = elimination.run(work_left);
  work_left -= static_cast<double>(elimination.work());
  return is_done ? std::optional(elimination.relative_costs()) : std::nullopt;
}

}  // namespace mpager::chain

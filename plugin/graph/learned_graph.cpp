// A reconstruction of the dynamic access graph of Fiat and Rosen (1997). An edge shortens when it
// is taken, and all edges lengthen with time. A given graph only supplies the first edges.
#include <algorithm>
#include <cmath>
#include <queue>

#include "plugin/graph/graph_policy.hpp"

namespace mpager::plugin {
namespace {

constexpr double kShortest = 1e-12;
constexpr double kLongest = 1e6;  // a longer edge counts as gone
// A step of Dijkstra's search, in steps of a breadth-first one.
constexpr uint64_t kStepCost = 4;

// The graph holds the logarithm of each length, less the ageing up to then, so that ageing
// touches no edge.
class LearnedGraph : public GraphPolicy {
 public:
  using GraphPolicy::GraphPolicy;

 private:
  double length(const AccessGraph::Edge& edge) const { return std::exp(edge.length + ageing_); }

  void age() {
    const double period = gamma_ * static_cast<double>(host().capacity);
    const double periods = std::floor((static_cast<double>(requests()) - aged_at_) / period);
    aged_at_ += periods * period;
    ageing_ += periods * log_beta_;
  }

  void learn(Page from, Page to) override {
    age();
    const AccessGraph::Edge* const known = graph().find(from, to);
    const bool is_new = known == nullptr || length(*known) > kLongest;
    const double shortened = is_new ? 1 : std::clamp(alpha_ * length(*known), kShortest, 1.0);
    graph().join(from, to, std::log(shortened) - ageing_);
  }

  void choose(Page requested) override {
    using Entry = std::pair<double, Page>;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> nearest;
    forget_distances();
    set_distance(requested, 0);
    nearest.emplace(0, requested);
    for (uint32_t found = 0; !nearest.empty() && found < resident_count();) {
      const auto [so_far, page] = nearest.top();
      nearest.pop();
      if (so_far > distance(page)) {
        continue;
      }
      found += is_cached(page) ? 1 : 0;
      spend(kStepCost * (1 + graph().edges(page).size()));
      for (const AccessGraph::Edge& edge : graph().edges(page)) {
        const double step = length(edge);
        if (step <= kLongest && so_far + step < distance(edge.other)) {
          set_distance(edge.other, so_far + step);
          nearest.emplace(so_far + step, edge.other);
        }
      }
    }
    for (const Page page : residents()) {
      nominate(page);
    }
  }

  const double alpha_ = param(1).real;
  const double log_beta_ = std::log(param(2).real);
  const double gamma_ = param(3).real;
  double aged_at_ = 0;
  double ageing_ = 0;
};

constexpr mpager_param kParams[] = {
    kEffortParam,
    {"alpha", MPAGER_PARAM_REAL, "0.8", "Factor that shortens an edge when it is taken", 0.001, 1},
    {"beta", MPAGER_PARAM_REAL, "1.5", "Factor that lengthens all edges in each period", 1, 1000},
    {"gamma", MPAGER_PARAM_REAL, "10", "Requests in a period, in capacities", 0.001, 1e9},
    {}};
constexpr mpager_policy kLearnedGraph = make_policy<LearnedGraph>(
    {.name = "learned-graph",
     .summary = "Searches a graph of recent steps at each miss for the farthest page",
     .flags = MPAGER_SIMULATOR_ONLY,
     .params = kParams});
MPAGER_POLICY(kLearnedGraph);

}  // namespace
}  // namespace mpager::plugin

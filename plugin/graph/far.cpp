// FAR (Borodin, Irani, Raghavan and Schieber, 1991), for undirected access graphs.
#include "plugin/graph/graph_policy.hpp"

namespace mpager::plugin {
namespace {

class Far : public GraphPolicy {
 public:
  using GraphPolicy::GraphPolicy;

 private:
  void choose(Page requested) override {
    std::vector<Page> marked = residents();
    std::erase_if(marked, [this](Page page) { return !is_marked(page); });
    marked.push_back(requested);
    search_from(std::move(marked), AccessGraph::kEitherWay);
    nominate_unmarked();
  }
};

constexpr mpager_param kParams[] = {kEffortParam, {}};
constexpr mpager_policy kFar = make_policy<Far>(
    {.name = "far",
     .summary = "Searches the access graph at each miss for the page farthest from the marked ones",
     .flags = MPAGER_SIMULATOR_ONLY,
     .params = kParams});
MPAGER_POLICY(kFar);

}  // namespace
}  // namespace mpager::plugin

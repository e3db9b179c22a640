// 2FAR, for directed access graphs. Irani, Karlin and Phillips (1992) name it without defining it,
// so this rule is a reconstruction.
#include "plugin/graph/graph_policy.hpp"

namespace mpager::plugin {
namespace {

class TwoFar : public GraphPolicy {
 public:
  using GraphPolicy::GraphPolicy;

 private:
  void choose(Page requested) override {
    search_from({requested}, AccessGraph::kForward);
    if (!nominate_unreachable()) {
      nominate_unmarked();
    }
  }
};

constexpr mpager_param kParams[] = {kEffortParam, {}};
constexpr mpager_policy kTwoFar = make_policy<TwoFar>(
    {.name = "2far",
     .summary = "Searches a directed graph at each miss for the unmarked page farthest ahead",
     .flags = MPAGER_SIMULATOR_ONLY,
     .params = kParams});
MPAGER_POLICY(kTwoFar);

}  // namespace
}  // namespace mpager::plugin

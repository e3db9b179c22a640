// EVEN (Irani, Karlin and Phillips, 1992), for the graphs of structured programs. It spreads the
// absent pages evenly over the outermost loops. Ownership, ties and the fallback are our reading.
// Where the graph is no tree of cycles there are no branches, and it acts as 2FAR.
#include <algorithm>
#include <utility>

#include "plugin/graph/cycle_tree.hpp"
#include "plugin/graph/graph_policy.hpp"

namespace mpager::plugin {
namespace {

using Cycle = CycleTree::Cycle;
constexpr Cycle kNoCycle = CycleTree::kNoCycle;

class Even : public GraphPolicy {
 public:
  using GraphPolicy::GraphPolicy;

 private:
  struct Branch {
    Cycle active;
    uint64_t evictions = 0;
  };

  struct Contents {
    bool resident = false;
    bool marked = false;
    bool resident_below = false;
  };

  void choose(Page requested) override {
    search_from({requested}, AccessGraph::kForward);
    const bool found_unreachable = nominate_unreachable();
    if (phase() != known_phase_) {
      known_phase_ = phase();
      root_ = requested;
      is_rooted_ = false;
    }
    if (!found_unreachable) {
      update_branches(requested);
      nominate_from_least_branch();
    }
  }

  void update_branches(Page requested) {
    if (!is_rooted_) {
      tree_ = CycleTree(graph(), root_);
      spend(tree_.steps());
    }
    take_stock(requested);
    if (!std::exchange(is_rooted_, true)) {
      open_branches();
    }
    for (Branch& branch : branches_) {
      while (branch.active != kNoCycle && !contents_[branch.active].resident) {
        const Cycle parent = tree_.parent(branch.active);
        branch.active = parent == kNoCycle || contents_[parent].resident_below ? kNoCycle : parent;
      }
    }
    std::erase_if(branches_, [this](const Branch& branch) {
      return branch.active == kNoCycle || contents_[branch.active].marked;
    });
  }

  void take_stock(Page requested) {
    contents_.assign(tree_.size(), {});
    spend(tree_.size());
    for (const Page page : residents()) {
      if (const Cycle cycle = tree_.owner(page); cycle != kNoCycle) {
        contents_[cycle].resident = true;
        contents_[cycle].marked |= is_marked(page);
      }
    }
    if (const Cycle cycle = tree_.owner(requested); cycle != kNoCycle) {
      contents_[cycle] = {.resident = true, .marked = true};
    }
    for (Cycle cycle = 0; cycle < tree_.size(); ++cycle) {
      if (const Cycle parent = tree_.parent(cycle); parent != kNoCycle) {
        contents_[parent].resident_below |=
            contents_[cycle].resident || contents_[cycle].resident_below;
      }
    }
  }

  void open_branches() {
    branches_.clear();
    for (Cycle cycle = 0; cycle < tree_.size(); ++cycle) {
      if (contents_[cycle].resident && !contents_[cycle].resident_below) {
        branches_.push_back({cycle});
      }
    }
  }

  void nominate_from_least_branch() {
    if (branches_.empty()) {
      nominate_unmarked();
      return;
    }
    Branch& least = *std::ranges::min_element(branches_, {}, [this](const Branch& branch) {
      return std::pair(branch.evictions, tree_.lowest_page(branch.active));
    });
    ++least.evictions;
    for (const Page page : residents()) {
      if (tree_.owner(page) == least.active) {
        nominate(page);
      }
    }
  }

  uint64_t known_phase_ = UINT64_MAX;
  Page root_ = kNoPage;
  bool is_rooted_ = false;
  CycleTree tree_;
  std::vector<Contents> contents_;  // of each cycle
  std::vector<Branch> branches_;    // the open ones
};

constexpr mpager_param kParams[] = {kEffortParam, {}};
constexpr mpager_policy kEven = make_policy<Even>(
    {.name = "even",
     .summary = "Searches a program's graph at each miss, and evicts evenly from its outer loops",
     .flags = MPAGER_SIMULATOR_ONLY,
     .params = kParams});
MPAGER_POLICY(kEven);

}  // namespace
}  // namespace mpager::plugin

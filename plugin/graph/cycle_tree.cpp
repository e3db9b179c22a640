#include "plugin/graph/cycle_tree.hpp"

#include <algorithm>

namespace mpager::plugin {
namespace {

enum class Visit : uint8_t { kNotYet, kOnPath, kFinished };

// Hashing a page costs about as much as following this many edges.
constexpr uint64_t kStepsPerPage = 16;

std::unordered_map<Page, Visit> pages_that_reach(const AccessGraph& graph, Page root,
                                                 uint64_t& steps) {
  std::unordered_map<Page, Visit> pages{{root, Visit::kNotYet}};
  std::vector<Page> pending{root};
  while (!pending.empty()) {
    const std::span<const AccessGraph::Edge> edges = graph.edges(pending.back());
    pending.pop_back();
    steps += kStepsPerPage + edges.size();
    for (const AccessGraph::Edge& edge : edges) {
      if ((edge.ways & AccessGraph::kBackward) != 0 && pages.try_emplace(edge.other).second) {
        pending.push_back(edge.other);
      }
    }
  }
  return pages;
}

}  // namespace

CycleTree::CycleTree(const AccessGraph& graph, Page root) {
  if (!find_cycles(graph, root)) {
    owners_.clear();
    hubs_.clear();
  }
}

// Depth first. In a tree of cycles every edge either finds a new page, or closes a cycle of pages
// that have no owner yet.
bool CycleTree::find_cycles(const AccessGraph& graph, Page root) {
  struct Step {
    Page page;
    size_t next_edge = 0;
  };
  std::unordered_map<Page, Visit> visits = pages_that_reach(graph, root, steps_);
  std::vector<Step> path{{root}};
  std::vector<Page> finished;
  visits[root] = Visit::kOnPath;
  while (!path.empty()) {
    const auto [page, next_edge] = path.back();
    if (next_edge == graph.edges(page).size()) {
      visits[page] = Visit::kFinished;
      finished.push_back(page);
      path.pop_back();
      continue;
    }
    const AccessGraph::Edge& edge = graph.edges(page)[path.back().next_edge++];
    const auto visit = visits.find(edge.other);
    if ((edge.ways & AccessGraph::kForward) == 0 || visit == visits.end()) {
      continue;
    }
    if (visit->second == Visit::kFinished) {
      return false;
    }
    if (visit->second == Visit::kNotYet) {
      visit->second = Visit::kOnPath;
      path.push_back({edge.other});
      continue;
    }
    for (auto step = path.rbegin(); step->page != edge.other; ++step) {
      if (!owners_.emplace(step->page, size()).second) {
        return false;
      }
    }
    hubs_.push_back(edge.other);
  }
  number_children_first(finished);
  return true;
}

// The search leaves a cycle only after all those below it.
void CycleTree::number_children_first(const std::vector<Page>& finished) {
  std::vector<Cycle> numbers(size(), kNoCycle);
  std::vector<Page> hubs(size());
  lowest_pages_.assign(size(), kNoPage);
  Cycle unnumbered = size();
  // The root finished last, and has no owner.
  for (auto page = finished.rbegin() + 1; page != finished.rend(); ++page) {
    Cycle& cycle = owners_.at(*page);
    if (numbers[cycle] == kNoCycle) {
      numbers[cycle] = --unnumbered;
      hubs[unnumbered] = hubs_[cycle];
    }
    cycle = numbers[cycle];
    lowest_pages_[cycle] = std::min(lowest_pages_[cycle], *page);
  }
  hubs_ = std::move(hubs);
}

}  // namespace mpager::plugin

#include "plugin/graph/graph_policy.hpp"

#include <algorithm>

namespace mpager::plugin {
namespace {

// A learned graph may have so many edges, which is every possible one up to 256 pages.
constexpr size_t kEdgesPerPage = 8;
constexpr size_t kSpareEdges = 1 << 15;

}  // namespace

void GraphPolicy::admit(const Request& request) {
  if (request.flags() == 0) {
    step_to(request.page());
  }
  record(request.page()).last_use = ++clock_;
  recency_.push_newest(request.page());
}

void GraphPolicy::access(const Request& request) {
  recency_.erase(request.page());
  admit(request);
}

Page GraphPolicy::evict(const mpager_eviction& ask) {
  if (ask.incoming != kNoPage) {
    step_to(ask.incoming);
  }
  if (is_marked(recency_.oldest())) {
    start_phase();
  }
  if (last_ != kNoPage && may_search()) {
    nominees_.clear();
    nominated_at_ = clock_;
    choose(last_);
    std::make_heap(nominees_.begin(), nominees_.end());
    spend(recency_.size());
  } else {
    ++victims_without_search_;
  }
  const Page victim = take_nominee();
  recency_.erase(victim);
  record(victim).last_use = 0;
  return victim;
}

void GraphPolicy::remove(Page page) {
  if (is_cached(page)) {
    recency_.erase(page);
  }
  if (!graph_.is_given()) {
    graph_.isolate(page);
  }
  last_ = last_ == page ? kNoPage : last_;
}

void GraphPolicy::report() {
  host().report_text(&host(), "graph", graph_.is_given() ? "given" : "learned");
  host().report_number(&host(), "victims_without_search",
                       static_cast<double>(victims_without_search_));
  host().report_number(&host(), "edges", static_cast<double>(graph_.edge_count()));
}

void GraphPolicy::learn(Page from, Page to) {
  if (!graph_.is_given()) {
    graph_.join(from, to, -static_cast<double>(clock_));
  }
}

std::vector<Page> GraphPolicy::residents() const {
  std::vector<Page> pages;
  pages.reserve(recency_.size());
  for (Page page = recency_.oldest(); page != kNoPage; page = recency_.newer(page)) {
    pages.push_back(page);
  }
  return pages;
}

void GraphPolicy::search_from(std::vector<Page> frontier, AccessGraph::Way way) {
  forget_distances();
  uint32_t found = 0;
  for (const Page source : frontier) {
    found += is_cached(source) && distance(source) != 0 ? 1 : 0;
    set_distance(source, 0);
  }
  for (size_t next = 0; next < frontier.size() && found < recency_.size(); ++next) {
    const Page page = frontier[next];
    spend(1 + graph_.edges(page).size());
    for (const AccessGraph::Edge& edge : graph_.edges(page)) {
      if ((edge.ways & way) != 0 && distance(edge.other) == kUnreachable) {
        set_distance(edge.other, distance(page) + 1);
        found += is_cached(edge.other) ? 1 : 0;
        frontier.push_back(edge.other);
      }
    }
  }
}

void GraphPolicy::nominate(Page page) {
  // The ids of a learned graph mean nothing, so recency breaks its ties.
  nominees_.push_back({distance(page), graph_.is_given() ? page : record(page).last_use, page});
}

void GraphPolicy::nominate_unmarked() {
  for (Page page = recency_.oldest(); page != kNoPage && !is_marked(page);
       page = recency_.newer(page)) {
    nominate(page);
  }
}

bool GraphPolicy::nominate_unreachable() {
  for (Page page = recency_.oldest(); page != kNoPage; page = recency_.newer(page)) {
    if (distance(page) == kUnreachable) {
      nominate(page);
    }
  }
  if (!nominees_.empty()) {
    start_phase();
  }
  return !nominees_.empty();
}

void GraphPolicy::step_to(Page page) {
  if (last_ != kNoPage && last_ != page) {
    learn(last_, page);
    if (!graph_.is_given() &&
        graph_.edge_count() > kEdgesPerPage * host().page_limit + kSpareEdges) {
      graph_.drop_long_edges();
    }
  }
  last_ = page;
}

bool GraphPolicy::may_search() const {
  const auto effort = static_cast<uint64_t>(param(0).integer);
  return graph_.is_given() || effort == 0 || steps_ / effort <= clock_;
}

Page GraphPolicy::take_nominee() {
  while (!nominees_.empty()) {
    std::pop_heap(nominees_.begin(), nominees_.end());
    const Page page = nominees_.back().page;
    nominees_.pop_back();
    if (is_cached(page) && record(page).last_use <= nominated_at_) {
      return page;
    }
  }
  return recency_.oldest();
}

}  // namespace mpager::plugin

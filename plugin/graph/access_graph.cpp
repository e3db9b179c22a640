#include "plugin/graph/access_graph.hpp"

#include <algorithm>

namespace mpager::plugin {
namespace {

auto position_of(auto& edges, Page other) {
  return std::ranges::lower_bound(edges, other, {}, &AccessGraph::Edge::other);
}

}  // namespace

AccessGraph::AccessGraph(const mpager_host& host)
    : is_given_(host.graph != nullptr || host.chain != nullptr) {
  if (const mpager_graph* const graph = host.graph) {
    for (Page from = 0; from < graph->nodes; ++from) {
      for (uint32_t edge = graph->first_edge[from]; edge < graph->first_edge[from + 1]; ++edge) {
        join(from, graph->targets[edge]);
      }
    }
  } else if (const mpager_chain* const chain = host.chain) {
    for (Page from = 0; from < chain->states; ++from) {
      for (Page to = 0; to < chain->states; ++to) {
        if (chain->transitions[size_t{from} * chain->states + to] > 0) {
          join(from, to);
        }
      }
    }
  }
}

const AccessGraph::Edge* AccessGraph::find(Page from, Page to) const {
  const std::span<const Edge> known = edges(from);
  const auto edge = position_of(known, to);
  return edge != known.end() && edge->other == to ? &*edge : nullptr;
}

void AccessGraph::join(Page from, Page to, double length) {
  if (from != to) {
    edges_.resize(std::max(edges_.size(), size_t{std::max(from, to)} + 1));
    add_end(from, {to, kForward, length});
    add_end(to, {from, kBackward, length});
  }
}

void AccessGraph::add_end(Page page, Edge edge) {
  const auto place = position_of(edges_[page], edge.other);
  if (place != edges_[page].end() && place->other == edge.other) {
    edge.ways |= place->ways;
    *place = edge;
  } else {
    edges_[page].insert(place, edge);
    ++ends_;
  }
}

void AccessGraph::isolate(Page page) {
  if (page < edges_.size()) {
    for (const Edge& edge : edges_[page]) {
      edges_[edge.other].erase(position_of(edges_[edge.other], page));
    }
    ends_ -= 2 * edges_[page].size();
    edges_[page].clear();
  }
}

void AccessGraph::drop_long_edges() {
  std::vector<double> lengths;
  for (Page page = 0; page < edges_.size(); ++page) {
    for (const Edge& edge : edges_[page]) {
      if (page < edge.other) {
        lengths.push_back(edge.length);
      }
    }
  }
  const auto median = lengths.begin() + lengths.size() / 2;
  std::ranges::nth_element(lengths, median);
  for (std::vector<Edge>& edges : edges_) {
    ends_ -= std::erase_if(edges, [&](const Edge& edge) { return edge.length >= *median; });
    edges.shrink_to_fit();
  }
}

}  // namespace mpager::plugin

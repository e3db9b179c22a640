// What the access-graph policies share: the graph, marks and phases, and searches.
//
// With a given graph every fault gets its own search. A learned graph forgets its longest edges
// when it has too many, and its searches are rationed: while they are over their allowance, victims
// come from the ranking of the latest search, and then in order of recency.
#pragma once

#include <limits>
#include <vector>

#include "plugin/graph/access_graph.hpp"
#include "plugin/support/page_list.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {

// The first parameter of each graph policy.
inline constexpr mpager_param kEffortParam{
    .name = "effort",
    .type = MPAGER_PARAM_INTEGER,
    .default_value = "1000",
    .help = "Search steps allowed for each request on a learned graph; 0 for no limit",
    .min = 0,
    .max = 1e9};

struct GraphRecord {
  Links links;
  uint64_t last_use;  // 0 unless resident
  uint64_t search;    // the one that set the distance
  double distance;
};

class GraphPolicy : public Policy<GraphRecord> {
 public:
  explicit GraphPolicy(mpager_host& host) : Policy(host), graph_(host) {}
  GraphPolicy(const GraphPolicy&) = delete;
  GraphPolicy& operator=(const GraphPolicy&) = delete;
  virtual ~GraphPolicy() = default;

  void admit(const Request& request);
  void access(const Request& request);
  Page evict(const mpager_eviction& ask);
  void remove(Page page);
  void report();

 protected:
  static constexpr double kUnreachable = std::numeric_limits<double>::infinity();

  // Searches, and nominates pages. The farthest of them is the victim.
  virtual void choose(Page requested) = 0;
  // By default adds the edge, as the shortest so far, unless the graph was given.
  virtual void learn(Page from, Page to);

  AccessGraph& graph() { return graph_; }
  uint64_t requests() const { return clock_; }
  // Resident pages, least recently used first.
  std::vector<Page> residents() const;
  uint32_t resident_count() const { return recency_.size(); }
  bool is_cached(Page page) const { return record(page).last_use != 0; }

  bool is_marked(Page page) const { return record(page).last_use > phase_start_; }
  // Differs from phase to phase.
  uint64_t phase() const { return phase_start_; }
  void start_phase() { phase_start_ = clock_; }

  // Breadth first, until every resident page is found.
  void search_from(std::vector<Page> frontier, AccessGraph::Way way);
  void forget_distances() { ++searches_; }
  void set_distance(Page page, double distance) {
    record(page).search = searches_;
    record(page).distance = distance;
  }
  double distance(Page page) const {
    return record(page).search == searches_ ? record(page).distance : kUnreachable;
  }
  void spend(uint64_t steps) { steps_ += steps; }

  void nominate(Page page);
  void nominate_unmarked();
  // If the latest search missed some resident pages, nominates them and starts a phase.
  bool nominate_unreachable();

 private:
  struct Nominee {
    double distance;
    uint64_t tie;  // the lowest wins
    Page page;

    bool operator<(const Nominee& other) const {
      return distance != other.distance ? distance < other.distance : tie > other.tie;
    }
  };

  void step_to(Page page);
  bool may_search() const;
  Page take_nominee();

  AccessGraph graph_;
  PageList<GraphRecord> recency_{host()};
  std::vector<Nominee> nominees_;  // a heap
  Page last_ = kNoPage;
  uint64_t clock_ = 0;
  uint64_t phase_start_ = 0;
  uint64_t nominated_at_ = 0;
  uint64_t searches_ = 0;
  uint64_t steps_ = 0;
  uint64_t victims_without_search_ = 0;
};

}  // namespace mpager::plugin

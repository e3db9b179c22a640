#include <fmt/format.h>

#include <bit>
#include <cmath>
#include <map>
#include <nlohmann/json.hpp>
#include <random>
#include <set>

#include "tests/plugin/cache.hpp"
#include "tests/plugin/chaser.hpp"

using namespace mpager;
using namespace mpager::testing;

namespace {

using Pages = std::vector<PageId>;

class Graph {
 public:
  // Adds a directed cycle of new pages through the hub, and returns the first of them.
  PageId add_loop(PageId hub, uint32_t pages) {
    const PageId first = size();
    for (uint32_t added = 0; added < pages; ++added) {
      next_[added == 0 ? hub : size() - 1].push_back(size());
      next_.emplace_back();
    }
    next_.back().push_back(hub);
    return first;
  }

  void add_edge(PageId from, PageId to) { next_[from].push_back(to); }
  uint32_t size() const { return next_.size(); }
  const Pages& next(PageId page) const { return next_[page]; }

  chain::Chain chain() const {
    chain::Chain walk{size(), std::vector<double>(size() * size())};
    for (PageId from = 0; from < size(); ++from) {
      for (const PageId to : next_[from]) {
        walk.transitions[from * size() + to] += 1.0 / next_[from].size();
      }
    }
    return walk;
  }

  Pages random_walk(size_t length, std::mt19937& random) const {
    Pages walk{0};
    while (walk.size() < length) {
      walk.push_back(next_[walk.back()][random() % next_[walk.back()].size()]);
    }
    return walk;
  }

 private:
  std::vector<Pages> next_{1};
};

uint64_t fewest_misses(const Pages& requests, uint64_t capacity) {
  return Cache("belady", {.capacity = capacity, .future = requests}).request_all(requests).misses();
}

Pages laps(uint32_t pages, uint32_t count) {
  Pages requests;
  for (uint32_t time = 0; time < pages * count; ++time) {
    requests.push_back(time % pages);
  }
  return requests;
}

// The most misses that any walk on the cycle can cause in the phase that `walk` has just opened.
// Walking among marked pages changes nothing, so the walker only picks the end of the arc to
// extend.
uint64_t worst_phase(const chain::Chain& cycle, Pages walk, int low, int high) {
  const int pages = static_cast<int>(cycle.states);
  if (high - low + 2 == pages) {
    return Cache("far", {.capacity = cycle.states - 1, .chain = &cycle}).request_all(walk).misses();
  }
  walk.push_back((low - 1 + pages) % pages);
  const uint64_t downwards = worst_phase(cycle, walk, low - 1, high);
  walk.back() = (high + 1) % pages;
  return std::max(downwards, worst_phase(cycle, walk, low, high + 1));
}

}  // namespace

TEST_CASE("graph: far and flush-when-full match independent counts") {
  const auto vectors = nlohmann::json::parse(read_file(source_path("tests/data/vectors.json")));
  for (const auto& entry : vectors.at("chains")) {
    CAPTURE(entry.at("name").get<std::string>());
    chain::Chain chain{.states = entry.at("n")};
    for (const auto& row : entry.at("P")) {
      chain.transitions.insert(chain.transitions.end(), row.begin(), row.end());
    }
    const Pages requests = entry.at("trace").at("requests");
    const auto misses = [&](const char* policy) {
      return Cache(policy, {.capacity = entry.at("k"), .chain = &chain})
          .request_all(requests)
          .misses();
    };
    CHECK(misses("far") == entry.at("trace").at("faults").at("far"));
    CHECK(misses("flush-when-full") == entry.at("trace").at("faults").at("flush_when_full"));
  }
}

TEST_CASE("graph: far's worst phase on a cycle is logarithmic") {
  for (const uint32_t pages : {4, 5, 7, 8, 9, 11}) {
    Graph cycle;
    cycle.add_loop(0, pages - 1);
    const int last = static_cast<int>(pages) - 1;
    CAPTURE(pages);
    CHECK(worst_phase(cycle.chain(), laps(pages, 1), last, last) - (pages - 1) ==
          std::bit_width(pages - 1));
  }
}

TEST_CASE("graph: no marked page is evicted from a strongly connected graph") {
  std::mt19937 random(1);
  for (int trial = 0; trial < 60; ++trial) {
    Graph graph;
    while (graph.size() < 20) {
      graph.add_loop(random() % graph.size(), 1 + random() % 5);
    }
    if (trial % 3 == 0) {
      graph.add_edge(random() % graph.size(), random() % graph.size());
    }
    const chain::Chain chain = graph.chain();
    const Pages walk = graph.random_walk(1000, random);
    const uint64_t capacity = 1 + random() % (graph.size() - 1);
    for (const std::string policy : {"far", "2far", "even"}) {
      Cache cache(policy, {.capacity = capacity, .chain = &chain});
      std::set<PageId> marked;
      size_t marked_victims = 0;
      for (const PageId page : walk) {
        if (marked.insert(page).second && marked.size() > capacity) {
          marked = {page};
        }
        marked_victims +=
            cache.request(page) && !cache.victims().empty() && marked.contains(cache.victims()[0]);
      }
      CHECK_MESSAGE(marked_victims == 0, policy, " in trial ", trial);
    }
  }
}

TEST_CASE("graph: a directed cycle costs one miss in k, whether it is given or learned") {
  Graph cycle;
  cycle.add_loop(0, 30);
  const chain::Chain chain = cycle.chain();
  const Pages requests = laps(31, 60);
  for (const std::string policy : {"2far", "even"}) {
    CAPTURE(policy);
    const uint64_t fewest = fewest_misses(requests, 30);
    CHECK(Cache(policy, {.capacity = 30, .chain = &chain}).request_all(requests).misses() ==
          fewest);
    CHECK(Cache(policy, {.capacity = 30}).request_all(requests).misses() <= fewest + 2);
  }
  CHECK(Cache("learned-graph", {.capacity = 30}).request_all(requests).misses() <
        requests.size() / 8);
  CHECK(Cache("far", {.capacity = 30}).request_all(requests).misses() < requests.size() / 4);
}

TEST_CASE("graph: pages that cannot be reached again go first") {
  // 0 leads into the cycle 1 2 3, and nothing leads back.
  const std::vector<uint32_t> first_edge{0, 1, 2, 3, 4};
  const Pages targets{1, 2, 3, 1};
  const mpager_graph graph{sizeof(mpager_graph), 4, first_edge.data(), targets.data()};
  for (const std::string policy : {"2far", "even"}) {
    Cache cache(policy, {.capacity = 3, .graph = &graph});
    CHECK(cache.request_all(Pages{1, 2, 0, 3}).victims() == Pages{0});
  }
}

TEST_CASE("graph: even spreads its victims over the outer loops") {
  Graph graph;
  const PageId inner = graph.add_loop(0, 4);
  for (int loop = 0; loop < 3; ++loop) {
    graph.add_loop(inner + loop, 5);
  }
  const uint32_t capacity = graph.size();
  const PageId fresh = graph.add_loop(0, 17);
  const chain::Chain chain = graph.chain();
  Cache cache("even", {.capacity = capacity, .chain = &chain});
  cache.request_all(laps(capacity, 1));
  std::map<uint32_t, int> evictions;
  for (int step = 0; step < 17; ++step) {
    cache.request(fresh + step);
    const PageId victim = cache.victims().at(0);
    if (step < 15) {
      REQUIRE(victim >= 5);
      CHECK(++evictions[(victim - 5) / 5] == step / 3 + 1);
    } else {
      CHECK((victim >= inner && victim < 5));
    }
  }
}

TEST_CASE("graph: even stays within the number of loops, where lru does not") {
  CHECK(ratio_against_chaser("even", 4) == doctest::Approx(3.9).epsilon(0.025));
  CHECK(ratio_against_chaser("even", 8) == doctest::Approx(7.9).epsilon(0.015));
  CHECK(ratio_against_chaser("lru", 4) > 25);
}

TEST_CASE("graph: searches of a learned graph are rationed, unless the effort is 0") {
  const Pages requests = laps(300, 5);
  for (const std::string policy : {"far", "2far", "even", "learned-graph"}) {
    const auto unsearched = [&](const std::string& effort) {
      Cache cache(fmt::format("{}:effort={}", policy, effort), {.capacity = 100});
      return std::get<double>(cache.request_all(requests).host().report().at(1).second);
    };
    CHECK(unsearched("0") == 0);
    CHECK(unsearched("10") > 500);
  }
}

TEST_CASE("graph: a learned graph does not grow with the trace") {
  constexpr uint32_t kPages = 1000;
  std::mt19937 random(1);
  Pages requests(100000);
  std::ranges::generate(requests, [&] { return random() % kPages; });
  for (const std::string policy : {"far", "2far", "even", "learned-graph"}) {
    CAPTURE(policy);
    Cache cache(policy + ":effort=1", {.capacity = 20});
    const double edges = std::get<double>(cache.request_all(requests).host().report().at(2).second);
    CHECK(edges <= 8 * kPages + 32768);
    CHECK(edges > 10000);
  }
}

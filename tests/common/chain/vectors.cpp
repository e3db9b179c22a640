#include "tests/common/chain/vectors.hpp"

#include <nlohmann/json.hpp>

#include "tests/support/testing.hpp"

namespace mpager::testing {
namespace {

ChainVector parse_vector(const nlohmann::json& entry) {
  const nlohmann::json& trace = entry.at("trace");
  ChainVector vector{
      .name = entry.at("name"),
      .chain = {.states = entry.at("n")},
      .capacity = entry.at("k"),
      .stationary = entry.at("stationary"),
      .hitting = entry.at("hitting"),
      .commute = entry.at("commute"),
      .median = entry.at("median"),
      .dominating_rate_min = entry.at("memoryless").at("dominating").at("min"),
      .dominating_rate_max = entry.at("memoryless").at("dominating").at("max"),
      .trace = trace.at("requests"),
      .commute_eager_loads = trace.at("faults").at("commute_eager"),
      .commute_lazy_loads = trace.at("faults").at("commute_lazy"),
      .commute_switches = trace.at("commute_switches"),
      .median_loads = trace.at("faults").at("median"),
  };
  for (const auto& row : entry.at("P")) {
    vector.chain.transitions.insert(vector.chain.transitions.end(), row.begin(), row.end());
  }
  for (const auto& item : entry.at("before")) {
    vector.before.push_back({item.at("s"), item.at("p"), item.at("q"), item.at("value")});
  }
  for (const auto& game : entry.at("games")) {
    vector.games.push_back({.now = game.at("s"), .cache = game.at("cache")});
    if (game.at("unique")) {
      vector.games.back().unique_solution = game.at("x").get<std::vector<double>>();
    }
  }
  return vector;
}

}  // namespace

const std::vector<ChainVector>& chain_vectors() {
  static const std::vector<ChainVector> vectors = [] {
    const auto document = nlohmann::json::parse(read_file(source_path("tests/data/vectors.json")));
    std::vector<ChainVector> parsed;
    for (const auto& entry : document.at("chains")) {
      parsed.push_back(parse_vector(entry));
    }
    return parsed;
  }();
  return vectors;
}

}  // namespace mpager::testing

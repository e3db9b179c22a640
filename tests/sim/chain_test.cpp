#include <cmath>
#include <map>
#include <nlohmann/json.hpp>

#include "common/base/text.hpp"
#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"

namespace mpager::testing {
namespace {

using nlohmann::json;

Outcome run_chain(const std::string& words, const std::string& input = "") {
  return run_mpager(split("chain " + words, ' '), input);
}

std::string chain_output(const std::string& words, const std::string& input = "") {
  const Outcome outcome = run_chain(words, input);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  return outcome.out;
}

json json_of(const std::string& words, const std::string& input = "") {
  return json::parse(chain_output(words, input));
}

// Numbers, or arrays of them to any depth. The tolerance is relative above 1.
bool is_close(const json& found, const json& expected, double tolerance = 1e-9) {
  if (expected.is_array()) {
    return std::ranges::equal(found, expected, [&](const json& one, const json& other) {
      return is_close(one, other, tolerance);
    });
  }
  const double value = expected;
  return std::abs(found.get<double>() - value) <= tolerance * std::max(1.0, std::abs(value));
}

const json& vectors() {
  static const json chains =
      json::parse(read_file(source_path("tests/data/vectors.json"))).at("chains");
  return chains;
}

const json& vector_named(const std::string& name) {
  return *std::ranges::find_if(vectors(), [&](const json& entry) { return entry["name"] == name; });
}

std::string spec_for(std::string key) {
  const std::map<std::string, std::string> special{
      {"min", "belady"},
      {"min_stationary", "frequency-count:counts=stationary"},
      {"commute_lazy", "commute"},
      {"commute_eager", "commute"}};
  if (special.contains(key)) {
    return special.at(key);
  }
  std::ranges::replace(key, '_', '-');
  return key;
}

std::string specs_for(const json& by_key) {
  std::string specs;
  for (const auto& item : by_key.items()) {
    specs += (specs.empty() ? "" : ",") + spec_for(item.key());
  }
  return specs;
}

std::string joined(const json& numbers, char separator) {
  std::string text = numbers.dump();
  std::ranges::replace(text, ',', separator);
  return text.substr(1, text.size() - 2);
}

json evaluate(const json& entry, const std::string& rest) {
  return json_of("eval - --json --capacity " + entry["k"].dump() + " --policy " + rest,
                 entry.dump());
}

TEST_CASE("chain solve: it matches the vectors") {
  for (const json& entry : vectors()) {
    INFO(entry["name"].dump());
    const json solved = json_of("solve - --json --capacity " + entry["k"].dump(), entry.dump());
    for (const char* key : {"stationary", "hitting", "commute", "median", "optimal_rate"}) {
      CHECK_MESSAGE(is_close(solved[key], entry[key]), key);
    }
    const double optimum = entry["optimal_rate"];
    CHECK(solved["certificate"]["lower"] <= optimum + 1e-11);
    CHECK(solved["certificate"]["upper"] >= optimum - 1e-11);
    for (const json& game : entry["games"]) {
      const json played = json_of(
          "solve - --json --after " + game["s"].dump() + " --among " + joined(game["cache"], ','),
          entry.dump());
      CHECK(is_close(played["before"], game["W"]));
      CHECK(played["gap"] <= 1e-9);
      CHECK((game["unique"] == false || is_close(played["victim_odds"], game["x"], 1e-7)));
    }
  }
}

TEST_CASE("chain eval: exact rates match the vectors") {
  for (const json& entry : vectors()) {
    INFO(entry["name"].dump());
    json expected = entry["stateful"];
    expected["optimal_online"] = entry["optimal_rate"];
    if (entry.contains("two_page_rate")) {
      expected["two_page"] = entry["two_page_rate"];
    }
    for (const auto& [key, rates] : entry["memoryless"].items()) {
      expected[key] = rates["rate"].is_null() ? rates : rates["rate"];
    }
    expected.erase("dominating_any");
    const json rows = evaluate(entry, specs_for(expected) + " --length 100");
    size_t at = 0;
    for (const auto& [key, rate] : expected.items()) {
      const json& row = rows.at(at++);
      const json& found = key == "commute_eager" ? row["eager"] : row;
      INFO(row.dump());
      CHECK(row["policy"] == spec_for(key));
      CHECK(found["exact"] == true);
      CHECK(found["standard_error"] == 0);
      CHECK(is_close(found["ratio"],
                     found["rate"].get<double>() / entry["optimal_rate"].get<double>(), 1e-7));
      if (rate.is_object()) {
        CHECK(found["rate"] >= rate["min"].get<double>() - 1e-9);
        CHECK(found["rate"] <= rate["max"].get<double>() + 1e-9);
      } else {
        CHECK(is_close(found["rate"], rate));
      }
    }
  }
}

TEST_CASE("chain policies: their misses on a trace match the vectors") {
  const ScratchDir folder;
  for (const json& entry : vectors()) {
    INFO(entry["name"].dump());
    write_file(folder / "chain", entry.dump());
    const json& expected = entry["trace"]["faults"];
    const json rows =
        json::parse(run_mpager({"sim", "-", "--json", "--chain", folder / "chain", "--capacity",
                                entry["k"].dump(), "--policy", specs_for(expected)},
                               joined(entry["trace"]["requests"], '\n'))
                        .out);
    size_t at = 0;
    for (const auto& [key, misses] : expected.items()) {
      const json& row = rows.at(at++);
      INFO(row.dump());
      if (key == "commute_eager") {
        CHECK(row["report"]["eager_loads"] == misses);
        CHECK(row["report"]["switches"] == entry["trace"]["commute_switches"]);
      } else {
        CHECK(row["misses"] == misses);
      }
    }
  }
}

TEST_CASE("chain eval: each plugin, simulated, has the rate of its exact model") {
  const std::string policies =
      "lru,fifo,greedy-dual,balance,flush-when-full,random,random-marking,far,commute,dominating,"
      "median,optimal-online,two-page,max-hitting,max-commute,max-rank,last,frequency-count";
  for (const char* name : {"sparse_digraph_7", "two_loops_smoothed_6"}) {
    const json exact = evaluate(vector_named(name), policies);
    const json simulated = evaluate(vector_named(name), policies + " --simulate --length 100000");
    for (size_t at = 0; at < exact.size(); ++at) {
      INFO(name, exact[at].dump(), simulated[at].dump());
      CHECK(exact[at]["exact"] == true);
      CHECK(simulated[at]["exact"] == false);
      const double error = simulated[at]["standard_error"];
      CHECK(error < 0.03);
      CHECK(is_close(simulated[at]["rate"], exact[at]["rate"], 4.5 * error));
    }
  }
}

TEST_CASE("chain eval: a list may have spaces after its commas") {
  const Outcome outcome = run_mpager(
      {"chain", "eval", "-", "--capacity", "1", "--policy", "lru, fifo", "--json"}, "0,1\n1,0\n");
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  CHECK(json::parse(outcome.out)[1]["policy"] == "fifo");
}

TEST_CASE("chain eval: what has no exact model is simulated") {
  const std::string plugin = build_path("tests/plugins/unruly.so");
  const json rows = evaluate(vector_named("loop_with_jumps_7"),
                             "lru," + plugin + ",belady,dominating:window=0.5 --length 100000");
  CHECK(rows[1]["exact"] == false);
  CHECK(is_close(rows[1]["rate"], rows[0]["rate"], 4 * rows[1]["standard_error"].get<double>()));
  CHECK(rows[2]["ratio"] < 0.9);
  CHECK(rows[3]["exact"] == false);

  // All pages tie in the limit, and the counts then make it miss every time.
  const json tied = evaluate(vector_named("directed_cycle_6"), "frequency-count --length 10000");
  CHECK(tied[0]["exact"] == false);
  CHECK(tied[0]["rate"] == 1);

  const Outcome broken =
      run_chain("eval - --json --capacity 3 --policy lru," + plugin + ":fault=no-victim",
                chain_output("gen ring"));
  CHECK(broken.status == 1);
  CHECK(contains(broken.err, "fault=no-victim' failed"));
  CHECK(json::parse(broken.out).size() == 1);
}

TEST_CASE("chain eval: one page fits, or all do, or the optimum is out of reach") {
  const std::string policies =
      " --policy lru,commute,optimal-online,last,two-page,robust --length 1000";
  for (const json& row :
       json_of("eval - --json --capacity 1" + policies, chain_output("gen ring"))) {
    CHECK(is_close(row["rate"], 1));
  }
  for (const char* capacity : {"12", "99999999999"}) {
    for (const json& row : json_of("eval - --json" + policies + " --capacity " + capacity,
                                   chain_output("gen ring"))) {
      CHECK(row["rate"] == 0);
      CHECK(row["ratio"] == 1);
    }
  }
  const Outcome large = run_chain("eval - --json --capacity 64 --policy arc --length 1000",
                                  chain_output("gen zipf --states 128"));
  CHECK(large.status == 0);
  CHECK(contains(large.err, "there are no ratios"));
  CHECK(json::parse(large.out)[0]["ratio"].is_null());
}

TEST_CASE("chain solve: a chain that is reducible, or nearly, is smoothed, and says so") {
  for (const char* matrix : {"1,0\n0,1\n", "1,1e-30\n1e-30,1\n"}) {
    const Outcome outcome = run_chain("solve - --json --capacity 1", matrix);
    CHECK(contains(outcome.err, "0.001 of jumping"));
    const json solved = json::parse(outcome.out);
    CHECK(solved["smoothing"] == 0.001);
    CHECK(is_close(solved["hitting"][0][1], 2000));
    CHECK(is_close(solved["optimal_rate"], 0.0005));
  }
}

TEST_CASE("chain solve: a cycle with a rare jump gets a tight certificate") {
  const json solved = json_of("solve - --json --capacity 5",
                              chain_output("gen ring --states 12 --forward 1 --smoothing 0.00001"));
  CHECK(is_close(solved["certificate"]["lower"], solved["certificate"]["upper"]));
  // Without jumps, the best is to miss n - k times in n - 1 requests.
  CHECK(is_close(solved["optimal_rate"], 7.0 / 11, 1e-4));
}

TEST_CASE("chain walk: rows that are visibly rescaled get a warning") {
  CHECK(contains(run_chain("walk - --length 1", "0.5,0.495\n0,1\n").err, "sums to 0.995"));
  CHECK(run_chain("walk - --length 1", "0.333333,0.666666\n0,1\n").err == "");
}

TEST_CASE("chain gen: the kinds are the chains of the vectors") {
  const std::pair<std::string, std::string> cases[] = {
      {"independent --states 4", "uniform_4"},
      {"zipf --states 6", "iid_zipf_6"},
      {"independent --weights 998,1,1", "iid_three_halves"},
      {"ring --states 6 --forward 1", "directed_cycle_6"},
      {"ring --states 6", "undirected_cycle_6"},
      {"lollipop --clique 4 --path 3", "lollipop_4_3"},
      {"lollipop --states 7", "lollipop_4_3"},
      {"forked-lollipop --clique 4 --path 2", "forked_lollipop_4_2"}};
  for (const auto& [typed, name] : cases) {
    const std::string& words = typed;  // clang 14 cannot capture a structured binding
    CHECK_MESSAGE(is_close(json_of("gen " + words)["P"], vector_named(name)["P"]), words);
  }
  CHECK(chain_output("gen ring --states 2 --csv --smoothing 0.5") == "0.25,0.75\n0.75,0.25\n");
  CHECK(is_close(json_of("gen hub --cycle 10")["P"][5], {0, 0, 0, 0, 0, 0, 0.5, 0, 0, 0, 0.5}));
  CHECK(chain_output("gen random --seed 1") != chain_output("gen random --seed 2"));
}

TEST_CASE("chain walk and fit: a long walk gives the chain back") {
  const std::string chain = chain_output("gen random --states 9 --successors 4");
  const std::string walk = chain_output("walk - --length 300000 --seed 5", chain);
  CHECK(std::ranges::count(walk, '\n') == 300000);
  CHECK(walk.starts_with(chain_output("walk - --length 100 --seed 5", chain)));
  CHECK(!walk.starts_with(chain_output("walk - --length 100 --seed 6", chain)));
  CHECK(is_close(json_of("fit -", walk)["P"], json::parse(chain)["P"], 0.02));
  CHECK(chain_output("walk - --length 3 --start 1", "0,1\n1,0\n") == "1\n0\n1\n");

  const json fitted = json_of("fit -", "70\n5\n70\n70\n9\n");
  CHECK(fitted["ids"] == json{5, 9, 70});
  CHECK(fitted["mpager_format"] == 1);
  CHECK(
      is_close(fitted["P"], {{0, 0, 1}, {1 / 3.0, 1 / 3.0, 1 / 3.0}, {1 / 3.0, 1 / 3.0, 1 / 3.0}}));
  CHECK(chain_output("fit - --prior 0.5 --csv", "0\n1\n") == "0.25,0.75\n0.5,0.5\n");
}

TEST_CASE("chain: bad input exits 2 and names the cause") {
  const std::string chain = chain_output("gen zipf --states 40");
  std::string many_pages;
  for (int page = 0; page < 3000; ++page) {
    many_pages += std::to_string(page) + '\n';
  }
  const std::tuple<const char*, std::string, const char*> cases[] = {
      {"sovle", "", "no command 'chain sovle'"},
      {"gen lolipop", "", "did you mean 'lollipop'"},
      {"gen ring --states 5000", "", "2048 states, not 5000"},
      {"gen ring --exponent 2", "", "--exponent does not apply"},
      {"gen ring --forward 1.5", "", "from 0 to 1"},
      {"gen ring --forward nan", "", "not a number"},
      {"gen hub --cycle 7", "", "even length"},
      {"gen lollipop --clique 18446744073709551615 --path 2", "", "2048 states"},
      {"gen independent --weights 1,-1,3", "", "at least 0"},
      {"walk - --length 5 --start 40", chain, "0 to 39"},
      {"fit -", many_pages, "2048"},
      {"solve - --capacity 0", chain, "at least 1"},
      {"solve - --capacity 20", chain, "2756930576400 states"},
      {"solve - --capacity 2 --max-states 1000", chain, "1560 states"},
      {"solve - --smoothing 1e-8", chain, "1e-05"},
      {"solve - --after 1 --among 2,2", chain, "2 twice"},
      {"solve - --capacity 1", "0.5,0.4\n0,1\n", "sums to 0.9"},
      {"eval - --capacity 20 --policy lru,optimal-online", chain, "2756930576400 states"},
      {"eval - --capacity 39 --policy last", chain, "2^39 subsets"},
      {"eval - --capacity 2 --policy lru --length 5", chain, "--length"},
      {"eval - --capacity 2 --policy lur", chain, "lru"}};
  for (const auto& [words, input, cause] : cases) {
    const Outcome outcome = run_chain(words, input);
    const std::string typed = words;
    INFO(typed, ": ", outcome.err);
    CHECK(outcome.status == 2);
    CHECK(outcome.out == "");
    CHECK(contains(outcome.err, cause));
  }
}

TEST_CASE("chain policies: those that need a chain say so") {
  for (const char* policy : {"optimal-online", "two-page"}) {
    for (const Outcome& outcome :
         {run_mpager({"run", "--memory", "16M", "--policy", policy, "--", "true"}),
          run_mpager({"sim", "-", "--capacity", "2", "--policy", policy}, "7\n")}) {
      CHECK(outcome.status != 0);
      CHECK_MESSAGE(contains(outcome.err, "needs a Markov chain"), outcome.err);
    }
  }
}

}  // namespace
}  // namespace mpager::testing

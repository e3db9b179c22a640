// What users built or stored with a release. Its folder never changes; a later one gets its own.
#include <nlohmann/json.hpp>

#include "tests/userspace/run/checks.hpp"

using namespace mpager::testing;
using nlohmann::json;

namespace {

std::string built(const std::string& name) { return build_path("tests/compat/v1/" + name); }
std::string sample(const std::string& name) { return source_path("tests/compat/v1/files/" + name); }

std::string printed_by(const CommandLine& arguments) {
  const Outcome outcome = run_mpager(arguments);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  return outcome.out;
}

// Keys may be added, but each old one stays, with its type.
void check_keeps_keys(const json& old, const json& now) {
  REQUIRE(std::string(now.type_name()) == old.type_name());
  if (old.is_array() && !old.empty() && !now.empty()) {
    check_keeps_keys(old.front(), now.front());
  } else if (old.is_object()) {
    for (const auto& item : old.items()) {
      INFO(item.key());
      REQUIRE(now.contains(item.key()));
      check_keeps_keys(item.value(), now.at(item.key()));
    }
  }
}

}  // namespace

TEST_CASE("compat: the plugin keeps the contract, and misses as the FIFO that it hosts") {
  CHECK(contains(printed_by({"check-policy", built("plugin.so")}), "keeps the contract"));
  const json rows =
      json::parse(printed_by({"sim", sample("trace.txt"), "--capacity", "3", "--json", "--policy",
                              "fifo," + built("plugin.so") + ":every=10"}));
  CHECK(rows.at(1).at("misses") == rows.at(0).at("misses"));
  CHECK(rows.at(1).at("refits") > 0);
}

TEST_CASE("compat: the clients run with today's library, and the plugin in it") {
  for (const char* client : {"c_client", "cpp_client"}) {
    const ScratchDir folder;
    check_verified(run({built(client), folder.path(), built("plugin.so")}));
  }
}

TEST_CASE("compat: the plugin pages a program, whose statistics keep their keys") {
  NEEDS_PAGING();
  PagedProcess paged({"--memory", "2M", "--policy", built("plugin.so")},
                     {"sh", "-c", "seq 70000 | sort -r -S 4M | sed -n 1p"});
  CHECK(paged->finish().out == "9999\n");
  check_really_paged(paged.stats());
  check_keeps_keys(json::parse(read_file(sample("stats.json"))), json::parse(paged.stats().json()));
}

TEST_CASE("compat: stored statistics can be drawn") {
  const ScratchDir folder;
  printed_by({"report", sample("stats.json"), "--html", folder / "page.html"});
  CHECK(contains(read_file(folder / "page.html"), "seq 70000"));
}

TEST_CASE("compat: a stored trace gives the stored results") {
  const CommandLine sweep{"env",        "-C",        sample(""), build_path("mpager"),  //
                          "sim",        "trace.txt", "--policy", "lru",
                          "--capacity", "2"};
  CHECK(run(sweep + CommandLine{"--csv"}).out == read_file(sample("sweep.csv")));
  const json old = json::parse(read_file(sample("sweep.json")));
  const json now = json::parse(run(sweep + CommandLine{"--json"}).out);
  for (const auto& item : old.at(0).items()) {
    CHECK(now.at(0).at(item.key()) == item.value());
  }
}

TEST_CASE("compat: stored chains are still the lollipop") {
  // A walk on a graph is at each vertex in proportion to its degree.
  const double degrees[] = {2, 2, 3, 2, 1};
  for (const char* file : {"chain.json", "chain.csv"}) {
    const json solved =
        json::parse(printed_by({"chain", "solve", sample(file), "--capacity", "2", "--json"}));
    for (size_t state = 0; state < std::size(degrees); ++state) {
      CHECK(solved.at("stationary").at(state).get<double>() ==
            doctest::Approx(degrees[state] / 10));
    }
  }
}

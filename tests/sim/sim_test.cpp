#include <fmt/format.h>

#include <map>
#include <nlohmann/json.hpp>
#include <random>
#include <set>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "sim/replay/replay.hpp"
#include "sim/sweep/capacity.hpp"
#include "tests/common/engine/fake_pager.hpp"
#include "tests/support/process.hpp"
#include "tests/support/reference_traces.hpp"

using namespace mpager;
using namespace mpager::testing;
using nlohmann::json;

namespace {

constexpr const char* kTextbook = "1\n2\n3\n4\n1\n2\n5\n1\n2\n3\n4\n5\n";

Outcome run_sim(const std::string& options, const std::string& input = kTextbook) {
  return run_mpager(split("sim " + options, ' '), input);
}

json simulate(const std::string& options, const std::string& input = kTextbook) {
  const Outcome outcome = run_sim(options + " --json", input);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  return json::parse(outcome.out);
}

// The policies that need nothing but a trace.
std::vector<PolicySpec> self_sufficient_policies() {
  std::vector<PolicySpec> specs;
  for (const PolicyHandle& policy : builtin_policies()) {
    if ((policy->flags & MPAGER_NEEDS_CHAIN) == 0) {
      specs.push_back(parse_policy_spec(policy->name));
    }
  }
  return specs;
}

// A few pages take most requests, and a scan takes the rest.
std::vector<uint32_t> hot_set_and_scan(uint32_t pages, uint32_t length) {
  std::mt19937 random(pages);
  std::vector<uint32_t> requests;
  for (uint32_t time = 0; time < length; ++time) {
    const bool scans = time < pages || time / pages % 4 == 3;
    requests.push_back(scans ? time % pages : random() % (1 + random() % pages));
  }
  return requests;
}

}  // namespace

TEST_CASE("sim: the classic policies match an independent simulator exactly") {
  NEEDS_REFERENCE_DATA("traces/reference_misses.tsv");
  const std::set<std::string> exact{"fifo", "lru", "clock", "lfu", "arc", "sieve", "belady"};
  std::string loaded;
  trace::Trace trace;
  size_t compared = 0;
  for (const std::string& line :
       split(read_file(reference_path("traces/reference_misses.tsv")), '\n')) {
    const std::vector<std::string> row = split(line, '\t');
    if (row.size() < 5 || !exact.contains(row[2])) {
      continue;
    }
    if (std::exchange(loaded, row[0]) != row[0]) {
      trace = read_reference_trace(loaded);
    }
    CAPTURE(line);
    const sim::ReplayResult result =
        sim::replay(trace, parse_policy_spec(row[2]), {.capacity = std::stoull(row[1])});
    CHECK(result.requests == std::stoull(row[3]));
    CHECK(result.misses == std::stoull(row[4]));
    ++compared;
  }
  CHECK(compared == 560);
}

TEST_CASE("sim: the textbook sequence") {
  const json rows = simulate("- --policy belady,fifo,lru --capacity 3,4");
  std::vector<int> misses;
  for (const json& row : rows) {
    misses.push_back(row["misses"]);
  }
  CHECK(misses == std::vector{7, 6, 9, 10, 10, 8});
  CHECK(rows[2]["trace"] == "-");
  CHECK(rows[2]["policy"] == "fifo");
  CHECK(rows[2]["capacity"] == 3);
  CHECK(rows[2]["requests"] == 12);
  CHECK(rows[2]["miss_ratio"] == 0.75);
}

TEST_CASE("sim: every policy misses a lone page once, and none beats belady") {
  const trace::Trace lone{.requests = {0, 0, 0}, .page_numbers = {7}};
  trace::Trace mixed{.requests = hot_set_and_scan(60, 3000)};
  for (uint64_t page = 0; page < 60; ++page) {
    mixed.page_numbers.push_back(page);
  }
  for (const uint64_t capacity : {1, 2, 8, 19, 99}) {
    const uint64_t fewest =
        sim::replay(mixed, parse_policy_spec("belady"), {.capacity = capacity}).misses;
    for (const PolicySpec& policy : self_sufficient_policies()) {
      CAPTURE(policy.text);
      CAPTURE(capacity);
      CHECK(sim::replay(lone, policy, {.capacity = capacity}).misses == 1);
      CHECK(sim::replay(mixed, policy, {.capacity = capacity}).misses >= fewest);
    }
  }
}

TEST_CASE("sim: arc's target moves when a page that it evicted returns") {
  const auto target_after = [](const std::string& input) {
    return simulate("- --policy arc --capacity 2", input)[0]["report"]["recency_target"];
  };
  CHECK(target_after("0\n0\n1\n2\n") == 0);
  CHECK(target_after("0\n0\n1\n2\n1\n") == 1);
  CHECK(target_after("0\n0\n1\n2\n1\n0\n") == 0);
}

TEST_CASE("sim: the number of threads changes nothing") {
  std::string input;
  for (const uint32_t page : hot_set_and_scan(100, 5000)) {
    input += std::to_string(page) + '\n';
  }
  std::string options = "- --capacity 10%,50% --seed 3 --policy lru";
  for (const PolicySpec& policy : self_sufficient_policies()) {
    options += "," + policy.text;
  }
  CHECK(simulate(options + " --threads 1", input) == simulate(options + " --threads 8", input));
}

TEST_CASE("sim: capacities are pages, sizes or shares rounded half up") {
  CHECK(sim::Capacity("500").pages(10) == 500);
  CHECK(sim::Capacity("1.5m").pages(10) == 384);
  CHECK(sim::Capacity("10%").pages(25) == 3);
  CHECK(sim::Capacity("10%").pages(24) == 2);
  CHECK(sim::Capacity("0.7%").pages(500) == 4);
  CHECK(sim::Capacity("1%").pages(3) == 1);
  for (const char* text : {"", "0", "-1", "1.5", "0%", "-5%", "nan%", "%", "0B", "ten"}) {
    CAPTURE(text);
    CHECK_THROWS_AS(sim::Capacity{text}, InputError);
  }
  CHECK_THROWS_AS(sim::Capacity("100B").pages(10), InputError);
  CHECK(simulate("- --policy arc --capacity 18446744073709551615")[0]["misses"] == 5);
}

TEST_CASE("sim: a warm-up is not counted, and a limit ends the trace") {
  const json warmed = simulate("- --policy lru --capacity 2 --warmup 2", "1\n2\n1\n2\n")[0];
  CHECK(warmed["requests"] == 2);
  CHECK(warmed["misses"] == 0);
  const json limited = simulate("- --policy lru --capacity 50% --limit 6")[0];
  CHECK(limited["requests"] == 6);
  CHECK(limited["capacity"] == 2);
}

TEST_CASE("sim: bad input exits 2 and names the cause") {
  const ScratchDir folder;
  write_file(folder / "chain.csv", "0.5,0.5\n0.5,0.5\n");
  const std::map<std::string, std::string> causes{
      {"- --policy lru", "--capacity"},
      {"- --policy lru --capacity 0", "'0' is not a capacity"},
      {"- --policy lru, --capacity 1", "'lru,' has an empty item"},
      {"- --policy lru --capacity 1 --chain -", "only once"},
      {"- --policy lru --capacity 1 --warmup 12", "leaves none of the 12"},
      {"- --policy lru --capacity 1 --limit 0", "at least 1"},
      {"- --policy lru --capacity 1 --json --csv", "choose one"},
      {"- - --policy lru --capacity 1", "only once"},
      {"absent.txt --policy lru --capacity 1", "'absent.txt': No such file"},
      {"- --capacity 1 --policy " + unruly("fault=no-init"), "init returned NULL"},
      {"- --policy lru --capacity 1 --chain " + folder / "chain.csv", "states are 0 to 1"}};
  for (const auto& cause : causes) {
    const Outcome outcome = run_sim(cause.first);
    CAPTURE(outcome.err);
    CHECK(outcome.status == 2);
    CHECK(outcome.out.empty());
    CHECK(contains(outcome.err, cause.second));
  }
}

TEST_CASE("sim: a list may have spaces after its commas") {
  const Outcome outcome = run_mpager(
      {"sim", "-", "--policy", "lru, fifo", "--capacity", "1, 2", "--json"}, "1\n2\n1\n");
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  CHECK(json::parse(outcome.out)[3]["policy"] == "fifo");
  CHECK(json::parse(outcome.out)[3]["misses"] == 2);
}

TEST_CASE("sim: a plugin that fails is named, and the other results are kept") {
  const Outcome outcome =
      run_sim("- --json --capacity 3 --policy lru," + unruly("fault=no-victim"));
  CHECK(outcome.status == 1);
  CHECK(contains(outcome.err, "unruly.so:fault=no-victim' failed"));
  CHECK(json::parse(outcome.out).size() == 1);
  CHECK(json::parse(outcome.out)[0]["misses"] == 10);
}

TEST_CASE("sim: a plugin that cannot start is named once, and the other results are kept") {
  for (const std::string others :
       {"3,4 --policy lru,", "60%,80% --policy lru,", "3,4 --policy lru,belady,"}) {
    const Outcome outcome = run_sim("- --json --capacity " + others + unruly("fault=no-init"));
    CAPTURE(outcome.err);
    CHECK(outcome.status == 2);
    CHECK(contains(outcome.err, "unruly.so:fault=no-init': its init returned NULL"));
    CHECK(std::ranges::count(outcome.err, '\n') == 1);
    CHECK(json::parse(outcome.out)[1]["misses"] == 8);
  }
}

TEST_CASE("sim: it does not read on when no result can come of it") {
  const std::map<std::string, int> statuses{{"lru,two-page --capacity 10%", 2},
                                            {"belady --observe parked --capacity 2", 2},
                                            {unruly("fault=no-init") + " --capacity 2", 2},
                                            {unruly("fault=no-victim") + " --capacity 2", 1}};
  for (const auto& each : statuses) {
    CAPTURE(each.first);
    const std::string endless = "yes '1\n2\n3' | timeout 20 " + build_path("mpager").string() +
                                " sim - --policy " + each.first;
    CHECK(run({"sh", "-c", endless}).status == each.second);
  }
}

TEST_CASE("sim: a file's name stays text in CSV and JSON") {
  const ScratchDir folder;
  const std::string name = "=A1,\"b\"\xff";
  write_file(folder / name, kTextbook);
  const auto output = [&](const char* format) {
    return run({"env", "-C", folder.path(), build_path("mpager"), "sim", name, "--policy", "fifo",
                "--capacity", "3", format})
        .out;
  };
  CHECK(output("--csv") ==
        "trace,policy,capacity,requests,misses,miss_ratio\n\"'=A1,\"\"b\"\"\xff\",fifo,3,12,9,0."
        "75\n");
  CHECK(json::parse(output("--json"))[0]["trace"] == "=A1,\"b\"\xef\xbf\xbd");
}

TEST_CASE("sim: a recording replays with the hard faults of the run") {
  constexpr uint32_t kPages = 6000;
  for (const std::string policy : {"fifo", "lru", "clock", "arc"}) {
    CAPTURE(policy);
    const ScratchDir folder;
    uint64_t hard_faults = 0;
    {
      FakePager pager(kPages, {.policy = policy,
                               .capacity = 2000,
                               .batch = 32,
                               .held = 16,
                               .record_path = folder / "run",
                               .budget = 2048});
      std::vector<bool> exists(kPages);
      std::mt19937 random(kPages);
      uint32_t time = 0;
      for (const PageId page : hot_set_and_scan(kPages, 60000)) {
        hard_faults += exists[page] && !pager.entry(page).evictable ? 1 : 0;
        exists[page] = true;
        pager.request(page);
        pager.park(random() % kPages);
        if (const PageId doomed = random() % kPages; ++time % 10 == 0) {
          pager.remove(doomed);
          exists[doomed] = false;
        }
        if (time % 20000 == 0) {
          pager.set_capacity(time == 20000 ? 1000 : 4000, 32);
        }
      }
      CHECK(pager.engine().status().dropped_events == 0);
    }
    const json row =
        simulate(fmt::format("{} --policy {},belady --capacity 8M", folder / "run", policy));
    CHECK(row[0]["requests"] == 60000);
    CHECK(row[0]["hard_faults"].get<double>() == doctest::Approx(hard_faults).epsilon(0.03));
    CHECK(row[1]["misses"] < row[0]["misses"]);
  }
}

TEST_CASE("sim: it warns when a recording's reading ahead helps only some of the rows") {
  const auto warns = [](const std::string& policies) {
    const Outcome outcome = run_sim(source_path("tests/data/recording-v1.mpr").string() +
                                    " --capacity 2 --policy " + policies);
    REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
    return contains(outcome.err, "record with --prefetch off");
  };
  CHECK(warns("lru,belady"));
  CHECK(warns("lru --measures"));
  CHECK_FALSE(warns("lru,arc"));
  CHECK_FALSE(warns("belady"));
}

TEST_CASE("policies: each is listed with its parameters and whether it can page") {
  std::map<std::string, json> by_name;
  for (const json& row : json::parse(run_mpager({"policies", "--json"}).out)) {
    by_name[row["name"]] = row;
    CHECK(row["summary"] != "");
    CHECK(row["parameters"].size() == params_of(*find_policy(row["name"])).size());
  }
  CHECK(by_name.size() == builtin_policies().size());
  CHECK(by_name["lru"]["live"] == true);
  CHECK(by_name["belady"]["live"] == false);
  CHECK(contains(run_mpager({"policies"}).out, "(simulator only)"));
}

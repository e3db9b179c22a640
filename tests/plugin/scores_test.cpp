#include <algorithm>
#include <cmath>
#include <future>
#include <map>

#include "common/base/text.hpp"
#include "sim/replay/replay.hpp"
#include "tests/support/process.hpp"
#include "tests/support/reference_traces.hpp"
#include "tests/support/testing.hpp"

using namespace mpager;
using namespace mpager::testing;

namespace {

using Misses = std::map<std::string, double>;  // by policy

struct Score {
  double logs = 0;
  double worst = 0;
  int cells = 0;

  void add(double ratio) {
    logs += std::log(ratio);
    worst = std::max(worst, ratio);
    ++cells;
  }
  double mean() const { return std::exp(logs / cells); }
};

// By capacity: 10%, 30% and 50% of the trace's pages.
std::map<uint64_t, Misses> reference_cells(const std::string& trace) {
  std::map<uint64_t, Misses> cells;
  for (const std::string& line :
       split(read_file(reference_path("traces/reference_misses.tsv")), '\n')) {
    if (const std::vector<std::string> row = split(line, '\t'); row.size() > 4 && row[0] == trace) {
      cells[std::stoull(row[1])][row[2]] = std::stod(row[4]);
    }
  }
  REQUIRE(cells.size() == 4);
  cells.erase(cells.begin());
  return cells;
}

void check_suite(const std::string& names, double markov_target, double auto_target) {
  const std::vector<std::string> rivals{"2q", "lirs", "s3-fifo", "w-tinylfu"};
  std::map<std::string, Score> ours;
  std::map<std::string, Score> theirs;
  for (const std::string& name : split(names, ' ')) {
    const trace::Trace trace = read_reference_trace(name);
    for (const auto& cell : reference_cells(name)) {
      const double lru = cell.second.at("lru");
      const auto ratio_of = [&](const std::string& policy) {
        return sim::replay(trace, parse_policy_spec(policy), {.capacity = cell.first}).misses / lru;
      };
      auto of_auto = std::async(std::launch::async, ratio_of, "auto");
      ours["markov"].add(ratio_of("markov"));
      for (const std::string& rival : rivals) {
        ours[rival].add(ratio_of(rival));
        theirs[rival].add(cell.second.at(rival) / lru);
      }
      ours["auto"].add(of_auto.get());
    }
  }
  CHECK(ours["markov"].mean() <= markov_target);
  CHECK(ours["auto"].mean() <= auto_target);
  CHECK(ours["auto"].worst <= 1.05);
  for (const std::string& rival : rivals) {
    CAPTURE(rival);
    CHECK(ours[rival].mean() <= 1.03 * theirs[rival].mean());
  }
}

Outcome bench_policies(const std::string& policies, const CommandLine& traces) {
  CommandLine command{"env", "POLICIES=" + policies, source_path("tests/tools/bench_policies.sh"),
                      build_path("mpager")};
  command.insert(command.end(), traces.begin(), traces.end());
  return run(command);
}

}  // namespace

TEST_CASE("scores: real programs") {
  NEEDS_REFERENCE_DATA("traces/reference_misses.tsv");
  check_suite("cc1plus python-ast scipy-cg sort sqlite xz", 0.87, 0.86);
}

TEST_CASE("scores: public traces") {
  NEEDS_REFERENCE_DATA("traces/reference_misses.tsv");
  check_suite("cpp cs gli multi1 multi2 ps sprite cloudPhysicsIO web07 orm-busy w106", 0.84, 0.81);
}

TEST_CASE("bench-policies: it scores a folder, and says what it cannot read") {
  const ScratchDir folder;
  CHECK(contains(bench_policies("", {folder.path()}).err, "there is no trace"));

  // Two laps of ten pages: with room for 1, 3 and 5, Belady misses 20, 17 and 15, and LRU 20.
  const std::string lap = "0\n1\n2\n3\n4\n5\n6\n7\n8\n9\n";
  write_file(folder / "two laps, $(id).txt", lap + lap);
  write_file(folder / "notes", "no trace\n");
  const Outcome all = bench_policies("", {folder.path()});
  CHECK(all.status == 0);
  CHECK(contains(all.out,
                 "belady                     0.861   0.750   1.000  two laps, $(id).txt at 10%"));
  CHECK(contains(all.out, "\nauto "));
  CHECK(contains(all.err, "notes"));

  CHECK(bench_policies("lru", {folder / "notes"}).status == 2);
  const Outcome misspelt = bench_policies("lur,fifo", {folder.path()});
  CHECK(misspelt.status == 1);
  CHECK(contains(misspelt.out, "\nfifo "));
}

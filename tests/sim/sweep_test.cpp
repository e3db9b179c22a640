#include "sim/sweep/sweep.hpp"

#include <fmt/format.h>

#include <cmath>
#include <numeric>
#include <random>

#include "common/base/text.hpp"
#include "common/trace/trace_reader.hpp"
#include "sim/analysis/miss_curves.hpp"
#include "sim/sweep/spool.hpp"
#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"

using namespace mpager;
using namespace mpager::testing;

namespace {

constexpr const char* kTextbookOnOneLine = "1 2 3 4 1 2 5 1 2 3 4 5\n";

// Skewed draws, loops in both directions and repeats.
trace::Trace mixed_trace(uint32_t pages, size_t length, uint32_t seed) {
  std::mt19937 random(seed);
  trace::Trace trace;
  while (trace.requests.size() < length) {
    const uint32_t kind = random() % 4;
    const uint32_t span = 1 + random() % pages;
    for (uint32_t step = 0; step < 2 * span; ++step) {
      trace.requests.push_back(kind == 0   ? step % span
                               : kind == 1 ? span - 1 - step % span
                                           : random() % (1 + random() % span));
    }
  }
  trace.page_numbers.resize(pages);
  std::iota(trace.page_numbers.begin(), trace.page_numbers.end(), 0);
  return trace;
}

std::string as_text(const trace::Trace& trace) {
  std::string text;
  for (const uint32_t page : trace.requests) {
    text += std::to_string(page) + '\n';
  }
  return text;
}

std::string output_of(const std::string& command, const std::string& input) {
  const Outcome outcome = run_mpager(split(command, ' '), input);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  return outcome.out;
}

using Figures = std::vector<double>;

Figures column(const std::string& csv, const std::string& name) {
  const std::vector<std::string> lines = split(csv.substr(0, csv.size() - 1), '\n');
  const std::vector<std::string> names = split(lines.front(), ',');
  const size_t position = std::ranges::find(names, name) - names.begin();
  Figures figures;
  for (const std::string& line : std::span(lines).subspan(1)) {
    figures.push_back(parse_number<double>(split(line, ',').at(position)).value_or(-1));
  }
  return figures;
}

std::string sim_csv(const std::string& options, const std::string& input = kTextbookOnOneLine) {
  return output_of("sim - --csv " + options, input);
}

}  // namespace

TEST_CASE("sweep: the textbook sequence as a list, a table or a file") {
  std::string table = "time,id\n";
  for (const std::string& id : split("1 2 3 4 1 2 5 1 2 3 4 5", ' ')) {
    table += "0," + id + "\r\n";
  }
  const ScratchDir folder;
  write_file(folder / "a.csv", table);
  const std::string options = "--policy belady,fifo,lru --capacity 3";
  for (const std::string& csv : {sim_csv(options), sim_csv(options, table),
                                 output_of("sim --csv " + folder / "a.csv " + options, "")}) {
    CHECK(column(csv, "misses") == Figures{7, 9, 10});
  }
  for (const std::string& path : {folder / "a.csv", std::string("-")}) {
    const std::string csv =
        output_of("sim --csv --policy lru --limit 10 --capacity 10% " + path, table);
    CHECK(column(csv, "requests") == Figures{10});
    CHECK(column(csv, "capacity") == Figures{1});
  }
  CHECK(contains(run_mpager(split("sim - --policy lru --capacity 10%", ' ')).err, "no requests"));
}

TEST_CASE("sweep: streaming, spooling and holding a trace give the same counts") {
  const ScratchDir folder;
  write_file(folder / "trace", as_text(mixed_trace(200, 340000, 1)));
  const trace::Trace whole = trace::read_trace(folder / "trace");
  for (const bool as_pager : {false, true}) {
    const PolicySpec policy = parse_policy_spec(as_pager ? "arc" : "markov");
    const sim::PagerOptions pager{.parking = as_pager, .prefetch = as_pager};
    const sim::ReplayResult held =
        sim::replay(whole, policy, {.capacity = 150, .warmup = 70000, .pager = pager});
    for (const char* capacity : {"150", "75%"}) {
      sim::Sweep sweep{.warmup = 70000, .pager = pager, .summarizes_traces = true};
      sweep.traces.push_back(folder / "trace");
      sweep.policies.push_back(policy);
      sweep.capacities.emplace_back(capacity);
      sim::SweepProgress progress;
      const sim::SweepResult swept = sim::run_sweep(sweep, progress);
      CHECK(progress.requests_read == whole.requests.size());
      CHECK(progress.cells_done == progress.cells);
      const sim::ReplayResult& result = swept.cells.at(0).result;
      CHECK(result.requests == whole.requests.size() - 70000);
      CHECK(result.misses == held.misses);
      CHECK(result.timeline.misses == held.timeline.misses);
      const auto& sample = swept.traces.at(0).sample;
      CHECK((sample.size() >= 1 << 14 && sample.size() <= 1 << 15));
      CHECK(sample.back().time > 339000);
      CHECK(sample.back().page == whole.requests[sample.back().time]);
    }
  }
}

TEST_CASE("sweep: decoding on two threads loses no request, column or error") {
  constexpr size_t kBatch = trace::Batch::kMostRequests;
  std::string table = "id,size\n";
  for (const uint32_t page : mixed_trace(200, 2 * kBatch + 1, 3).requests) {
    table += fmt::format("{},{}\n", uint64_t{page} << 32, 1 + page % 7);
  }
  for (const char* cells : {"lru --capacity 90", "lru --capacity 9%", "belady --capacity 90"}) {
    for (const size_t limit : {2 * kBatch, 2 * kBatch + 1}) {
      const std::string options =
          fmt::format("--size-column size --limit {} --policy {} --threads ", limit, cells);
      const std::string csv = sim_csv(options + "2", table);
      CHECK(column(csv, "requests") == Figures{static_cast<double>(limit)});
      CHECK(csv == sim_csv(options + "1", table));
    }
    const Outcome cut =
        run_mpager(split(fmt::format("sim - --threads 2 --policy {}", cells), ' '), table + "5");
    CHECK(cut.status == 2);
    CHECK(contains(cut.err, "'5' has 1 field"));
  }
}

TEST_CASE("sweep: the shards' CSV outputs concatenate to the whole") {
  const ScratchDir folder;
  write_file(folder / "a", kTextbookOnOneLine);
  write_file(folder / "b", "7 8 9 7 8 9\n");
  const std::string command =
      fmt::format("sim {} {} --policy lru,fifo --capacity 2..3 --prefetch on --csv", folder / "a",
                  folder / "b");
  for (const int shards : {3, 9}) {
    std::string joined;
    for (int shard = 1; shard <= shards; ++shard) {
      joined += output_of(fmt::format("{} --shard {}/{}", command, shard, shards), "");
    }
    CHECK(joined == output_of(command, ""));
  }
  for (const char* shard : {"0/2", "3/2", "1", "1/0", "a/b"}) {
    CHECK(run_mpager(split(command + " --shard " + shard, ' ')).status == 2);
  }
}

TEST_CASE("sweep: sizes fill the cache, and an object larger than it is a miss and not stored") {
  const std::string table = "id,size\n1,4\n2,6\n3,11\n3,11\n1,4\n2,6\n4,10\n1,4\n";
  const std::string csv =
      sim_csv("--size-column size --capacity 10,100% --policy lru,greedy-dual,belady", table);
  CHECK(column(csv, "capacity") == Figures{10, 31, 10, 31, 10, 31});
  CHECK(column(csv, "misses") == Figures{6, 4, 6, 4, 6, 4});
  CHECK(column(csv, "size_missed").front() == 46);

  trace::Trace sized = mixed_trace(40, 1000, 2);
  for (const uint32_t page : sized.requests) {
    sized.columns.sizes.push_back(page % 13 == 0 ? 1 << 30 : 1000 << page % 8);
  }
  const auto too_large = static_cast<uint64_t>(std::ranges::count(sized.columns.sizes, 1 << 30));
  for (const PolicyHandle& policy : builtin_policies()) {
    if ((policy->flags & MPAGER_NEEDS_CHAIN) == 0) {
      CAPTURE(std::string(policy->name));
      CHECK(sim::replay(sized, parse_policy_spec(policy->name), {.capacity = 200000}).misses >
            too_large);
    }
  }
}

TEST_CASE("sweep: an object has the size of its latest request") {
  const auto misses = [](const std::string& rows, const std::string& capacity) {
    return column(
        sim_csv("--size-column size --policy lru --capacity " + capacity, "id,size\n" + rows),
        "misses");
  };
  const std::string growing = "1,0\n1,600\n2,0\n2,600\n1,600\n2,600\n";
  CHECK(misses(growing, "1000,100%") == Figures{4, 2});
  CHECK(misses("1,600\n1,100\n2,600\n1,100\n", "1000") == Figures{2});
  CHECK(misses("1,100\n2,100\n1,2000\n2,100\n1,100\n", "1000") == Figures{3});

  trace::Trace sized = mixed_trace(40, 1000, 2);
  std::mt19937 random(1);
  for (size_t row = 0; row < sized.requests.size(); ++row) {
    sized.columns.sizes.push_back(1000 << random() % 9);
  }
  for (const PolicyHandle& policy : builtin_policies()) {
    if ((policy->flags & MPAGER_NEEDS_CHAIN) == 0) {
      CAPTURE(std::string(policy->name));
      const uint64_t missed =
          sim::replay(sized, parse_policy_spec(policy->name), {.capacity = 200000}).misses;
      CHECK((missed > sized.page_numbers.size() && missed < sized.requests.size()));
    }
  }
}

TEST_CASE("sweep: a trace with no room for its copy is read again, or refused if it is a pipe") {
  const ScratchDir folder;
  const std::string text = as_text(mixed_trace(200, 400000, 1));
  write_file(folder / "trace", text);
  const std::string sweep = "--policy lru,fifo --capacity 1..9,50% --measures --csv";
  const auto run_after = [&](const std::string& setting, const std::string& trace) {
    return run(
        {"sh", "-c",
         fmt::format("{}; {} sim {} {}", setting, build_path("mpager").string(), trace, sweep)},
        text);
  };
  const std::string spooled = run_after("true", folder / "trace").out;
  CHECK(column(spooled, "misses").size() == 20);
  for (const char* setting : {"export TMPDIR=/no/such/folder", "ulimit -f 600"}) {
    CHECK(run_after(setting, folder / "trace").out == spooled);
    const Outcome piped = run_after(setting, "-");
    CHECK(piped.status == 1);
    CHECK(contains(piped.err, "can be read only once"));
  }
}

TEST_CASE("sweep: the copy of a trace stays in proportion to its file") {
  sim::Spool spool;
  trace::Batch batch{.requests = std::vector<uint32_t>(trace::Batch::kMostRequests)};
  const auto append_mebibytes = [&](size_t mebibytes, uint64_t input_bytes) {
    for (size_t batches = 0; batches < 4 * mebibytes; ++batches) {
      spool.append(batch, input_bytes);
    }
  };
  append_mebibytes(70, kMiB);
  CHECK_THROWS_AS(append_mebibytes(30, kMiB), sim::Spool::NoRoom);
}

TEST_CASE("sweep: the small traces of other tools give their known counts") {
  NEEDS_REFERENCE_DATA("cases/traces/v1.lcs");
  const std::string folder = reference_path("cases/traces/");
  const std::tuple<std::string, double, double> cases[] = {
      {"systor.csv", 6, 5},
      {"alibaba-header.csv", 6, 5},
      {"alibaba.csv", 6, 5},
      {"tencent.csv", 6, 5},
      {"msr.csv --id-column 5 --length-column 6", 6, 5},
      {"two-column-key.csv --id-column file,page", 6, 5},
      {"kvcache.csv", 10, 4},
      {"tencent-header.csv", 5, 5},
      {"bare-addresses.txt --page-size 4K", 6, 4},
      {"pinatrace-decimal.out", 6, 4},
      {"blkparse.txt", 5, 4},
      {"drmemtrace-view.txt", 6, 4},
      {"lackey-quiet.log", 6, 2},
      {"v1.lcs", 6, 5},
      {"walk.txt --chain " + folder + "chain-semicolon.csv", 6, 6}};
  for (const auto& [file, requests, misses] : cases) {
    const std::string command =
        fmt::format("sim {}{} --policy lru --capacity 2 --csv", folder, file);
    CAPTURE(command);
    const std::string csv = output_of(command, "");
    CHECK(column(csv, "requests") == Figures{requests});
    CHECK(column(csv, "misses") == Figures{misses});
  }
}

TEST_CASE("sweep: objects of one size behave as pages do") {
  const trace::Trace plain = mixed_trace(100, 5000, 3);
  trace::Trace sized = plain;
  sized.columns.sizes.assign(plain.requests.size(), 512);
  for (const char* name : {"lru", "arc", "s3-fifo", "2q", "belady"}) {
    CAPTURE(std::string(name));
    CHECK(sim::replay(sized, parse_policy_spec(name), {.capacity = 30 * 512}).misses ==
          sim::replay(plain, parse_policy_spec(name), {.capacity = 30}).misses);
  }
}

TEST_CASE("sweep: costs reach the policy") {
  const std::string csv = sim_csv("--cost-column cost --capacity 2 --policy lru,greedy-dual",
                                  "id,cost\n1,100\n2,1\n3,1\n1,100\n");
  CHECK(column(csv, "cost") == Figures{202, 102});
}

TEST_CASE("curves: one pass gives what replays of lru and belady give") {
  for (uint32_t seed = 0; seed < 12; ++seed) {
    const uint32_t pages = 2 + 6 * seed;
    const uint64_t warmup = seed % 2 * 500;
    const trace::Trace trace = mixed_trace(pages, 4000, seed);
    sim::CurveFinder finder(warmup);
    finder.serve(trace.requests);
    for (uint64_t capacity = 1; capacity <= pages + 1; ++capacity) {
      const auto misses = [&](const char* policy) {
        return sim::replay(trace, parse_policy_spec(policy), {capacity, warmup}).misses;
      };
      CAPTURE(seed);
      CAPTURE(capacity);
      REQUIRE(finder.lru().misses_at(capacity) == misses("lru"));
      REQUIRE(finder.belady().misses_at(capacity) == misses("belady"));
    }
  }
  const std::string csv = output_of("trace curve - --csv", kTextbookOnOneLine);
  CHECK(column(csv, "lru_misses") == Figures{12, 12, 10, 8, 5});
  CHECK(column(csv, "belady_misses") == Figures{12, 9, 7, 6, 5});
}

TEST_CASE("measures: the textbook sequence, worked by hand") {
  // At a capacity of 3 the phases are 1 2 3 | 4 1 2 | 5 1 2 | 3 4 5.
  const std::string csv = sim_csv("--policy lru --capacity 3,4 --measures --penalty 10");
  CHECK(column(csv, "belady_misses") == Figures{7, 6});
  CHECK(column(csv, "ratio_to_belady") == Figures{10.0 / 7, 8.0 / 6});
  CHECK(column(csv, "access_time") == Figures{112, 92});
  CHECK(column(csv, "access_time_ratio") == Figures{112.0 / 82, 92.0 / 72});
  CHECK(column(csv, "phases") == Figures{4, 3});
  CHECK(column(csv, "new_pages") == Figures{7, 6});
  CHECK(column(csv, "mean_phase_length") == Figures{3, 4});
  CHECK(column(csv, "loose_ratio").front() == 10.0 / 7);
  CHECK(column(csv, "standard_error") == Figures{-1, -1});
  const std::string loose = "--policy lru --capacity 3,4 --measures --loose-";
  CHECK(column(sim_csv(loose + "delta 0.5"), "loose_ratio").front() == 8.0 / 6);
  CHECK(column(sim_csv(loose + "epsilon 0.9"), "loose_ratio").front() == 1);
}

TEST_CASE("measures: new pages bound Belady's misses, and the standard error is the true one") {
  const std::string csv =
      sim_csv("--policy lru --capacity 1..30 --measures", as_text(mixed_trace(40, 5000, 4)));
  const Figures fewest = column(csv, "belady_misses");
  const Figures new_pages = column(csv, "new_pages");
  for (size_t row = 0; row < 30; ++row) {
    CHECK((new_pages.at(row) / 2 <= fewest[row] && fewest[row] <= new_pages[row]));
  }
  constexpr uint64_t kTosses = 100000;
  std::mt19937 random(5);
  sim::MissCounter counter(0);
  for (uint64_t time = 0; time < kTosses; ++time) {
    if (random() % 2 == 0) {
      counter.note_miss(time);
    }
  }
  const double error = sim::standard_error(counter.timeline(kTosses), kTosses).value_or(0);
  CHECK(std::abs(error / (0.5 / std::sqrt(kTosses)) - 1) < 0.4);
}

TEST_CASE("measures: against the diffuse adversary, lru's ratio lies within the proven bounds") {
  const std::string trace =
      output_of("trace diffuse --policy lru --capacity 2 --epsilon 0.04 --length 40000", "");
  const std::string csv = sim_csv("--policy lru --capacity 2 --measures", trace);
  CHECK(column(csv, "miss_ratio") == Figures{1});
  const double ratio = column(csv, "ratio_to_belady").front();
  CHECK((ratio >= 1 + 0.2 / 2 && ratio <= 1 + 2 * 0.2));
}

TEST_CASE("trace info: it says how the file was read") {
  const std::string info = output_of("trace info - --json", "time,lbn\n0,5\n1,6\n2,6\n3,9\n");
  for (const char* part :
       {R"("format": "csv")", "column 2 ('lbn')", R"("requests": 4)", R"("distinct_pages": 3)",
        R"("pages_used_once": 2)", R"("sequential_requests": 1)", R"("greatest_id": 9)"}) {
    CHECK_MESSAGE(contains(info, part), info);
  }
  CHECK(output_of("trace convert - -", "offset,size\n4095,2\n") == "0\n1\n");
}

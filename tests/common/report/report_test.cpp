#include <unistd.h>

#include <map>
#include <nlohmann/json.hpp>

#include "common/report/latency.hpp"
#include "tests/support/browser.hpp"
#include "tests/userspace/run/checks.hpp"
#include "userspace/control/run_history.hpp"

using namespace mpager;
using namespace mpager::testing;
using nlohmann::json;

namespace {

constexpr const char* kTextbook = "1\n2\n3\n4\n1\n2\n5\n1\n2\n3\n4\n5\n";
constexpr const char* kMarkup = "<!--<script></script><img src=x onerror=alert(1)><b>&amp;\"'";
// The page's own three, and the probe.
constexpr int kScripts = 4;

// What probe.js sees in each section.
json browse(const ScratchDir& folder, const std::string& page) {
  const std::string probe = read_file(source_path("tests/common/report/probe.js"));
  write_file(folder / "probed.html", read_file(page) + "<script>" + probe + "</script>");
  CommandLine browser{"chromium",
                      "--headless",
                      "--disable-gpu",
                      "--disable-quic",
                      "--no-first-run",
                      "--disable-background-networking",
                      "--disable-component-update",
                      "--disable-sync",
                      "--window-size=1200,800",
                      "--user-data-dir=" + folder / "profile",
                      "--dump-dom"};
  if (::geteuid() == 0) {
    browser.emplace_back("--no-sandbox");
  }
  const Outcome outcome = run(browser + CommandLine{"file://" + folder / "probed.html"});
  const std::string opening = "seen:[";
  const size_t start = outcome.out.find(opening);
  REQUIRE_MESSAGE(start != std::string::npos, outcome.err);
  const size_t first = start + opening.size() - 1;
  json sections = json::parse(outcome.out.substr(first, outcome.out.rfind(":seen") - first));
  for (const json& section : sections) {
    CHECK(section["foreign"] == kScripts);
    CHECK_FALSE(contains(section["text"], "NaN"));
    for (const auto& figure : section["figures"].items()) {
      CHECK_MESSAGE(figure.value()["coloured"] > 20, figure.key());
    }
  }
  return sections;
}

void succeed(const CommandLine& arguments, const std::string& input = "") {
  const Outcome outcome = run_mpager(arguments, input);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
}

}  // namespace

TEST_CASE("report: a sweep's page draws its counts, and names stay text") {
  NEEDS_BROWSER();
  const ScratchDir folder;
  const std::string trace = folder / kMarkup + "\xff";
  std::filesystem::create_directories(std::filesystem::path(trace).parent_path());
  write_file(trace, kTextbook);
  succeed({"sim", trace, "-", "--policy", "lru,fifo", "--capacity", "4,3", "--html",
           folder / "page.html"},
          "1\n2\n3\n4\n5\n1\n2\n3\n4\n5\n");
  const json sections = browse(folder, folder / "page.html");
  REQUIRE(sections.size() == 3);
  CHECK(contains(sections[0]["rows"][0][0], kMarkup));
  CHECK(sections[0]["rows"][0][1] == "1.380×");  // of 10/7 and 8/6

  const json& textbook = sections[1];
  CHECK(contains(textbook["text"], kMarkup));
  CHECK(textbook["rows"][1] == json{"lru", "3", "12", "10", "83.33%", "1.429×"});
  CHECK(textbook["sortedRows"][0] == json{"fifo", "3", "12", "9", "75.00%", "1.286×"});
  const json& figures = textbook["figures"];
  CHECK(figures.size() == 6);
  const json& curves = figures.at("Miss-ratio curves");
  CHECK(curves["series"][1]["data"][0] == json{{"x", 3}, {"y", 0.75}});
  CHECK(curves["series"][2]["data"][1] == json{{"x", 4}, {"y", 0.5}});
  CHECK(curves["afterClick"][0]["label"] == "fifo");
  CHECK(figures.at("Ratio to Belady")["series"][0]["data"][0]["y"] == 10.0 / 7);
  CHECK(figures.at("From one page to all")["series"][2]["data"][2]["y"] == 10.0 / 12);
  // The fifth request misses with three pages, and hits with four.
  CHECK(figures.at("Misses over time")["series"][0]["data"][4]["y"] == 1);
  CHECK(figures.at("Misses over time")["lastView"][0]["data"][4]["y"] == 0);
}

TEST_CASE("report: a run's page draws its history and latencies, and its command stays text") {
  NEEDS_BROWSER();
  NEEDS_PAGING();
  const ScratchDir folder;
  succeed({"run", "--memory", "4M", "--no-direct", "--stats", folder / "new.json", "--", "sh", "-c",
           "seq 200000 | sort -S 20M | cksum", kMarkup});
  const json stats = json::parse(read_file(folder / "new.json"));
  CHECK(stats["history"]["hard_faults"].front() == 0);
  CHECK(stats["history"]["hard_faults"].back() == stats["hard_faults"]);
  CHECK(stats["latency_histogram"].front()[0] <= stats["latency_ns"]["p50"]);
  CHECK(stats["latency_histogram"].back()[0] >= stats["latency_ns"]["p999"]);

  write_file(folder / "old.json",
             R"({"policy": "lru", "budget_bytes": 1024, "hard_faults": 1234})");
  succeed({"report", folder / "new.json", folder / "old.json", "--html", folder / "page.html"});
  const json sections = browse(folder, folder / "page.html");
  REQUIRE(sections.size() == 3);
  CHECK(contains(sections[0]["rows"][0][1], kMarkup));
  for (const char* title : {"RAM saved", "Time lost", "Time lost with a larger budget",
                            "Faults over time", "Memory over time", "Latency", "Latency tail"}) {
    CHECK_MESSAGE(sections[1]["figures"].contains(title), title);
  }
  CHECK(sections[2]["figures"].empty());
  CHECK(contains(sections[2]["text"], "1,234"));
}

TEST_CASE("report: the benchmark's page draws each scenario") {
  NEEDS_BROWSER();
  const ScratchDir folder;
  succeed({"bench", "--only", "kernel-minor", "--rounds", "1", "--seconds", "0.05", "--html",
           folder / "page.html"});
  const json section = browse(folder, folder / "page.html").at(0);
  CHECK(section["rows"][0][0] == "kernel-minor");
  CHECK(section["figures"].contains("Speed"));
  CHECK(section["figures"].at("Latency tail")["series"][0]["data"][0]["y"] == 1);
}

TEST_CASE("report: a page changes no result, and refers to no other file") {
  const ScratchDir folder;
  const CommandLine sweep{"sim", "-", "--policy", "lru,random", "--capacity", "3", "--csv"};
  const Outcome with_page = run_mpager(sweep + CommandLine{"--html", folder / "page"}, kTextbook);
  CHECK(with_page.out == run_mpager(sweep, kTextbook).out);
  const std::string page = read_file(folder / "page");
  CHECK(contains(page, "default-src 'none'"));
  CHECK(contains(page, "Permission is hereby granted"));
  CHECK_FALSE(contains(page, " src="));
  CHECK_FALSE(contains(page, "<link"));
}

TEST_CASE("report: bad input is refused, and no file is lost") {
  const ScratchDir folder;
  const std::string trace = folder / "trace";
  const std::string page = folder / "page.html";
  write_file(trace, kTextbook);
  write_file(page, "earlier");
  const auto refuses = [&](const CommandLine& arguments, const std::string& input,
                           const std::string& cause) {
    const Outcome outcome = run_mpager(arguments, input);
    CHECK(outcome.status == 2);
    CHECK(outcome.out.empty());
    CHECK_MESSAGE(contains(outcome.err, cause), outcome.err);
    CHECK(read_file(trace) == kTextbook);
    CHECK(read_file(page) == "earlier");
  };
  const CommandLine sweep{"sim", "--policy", "lru", "--capacity", "3", "--html"};
  refuses(sweep + CommandLine{trace, trace}, "", "also the input");
  refuses(sweep + CommandLine{trace, "-"}, kTextbook, "not a page");
  refuses(sweep + CommandLine{folder / "absent/page.html", trace}, "", "No such file");
  refuses(sweep + CommandLine{page, "-"}, "", "'-'");

  const std::string least = R"({"policy": "lru", "budget_bytes": 1, "hard_faults": 0)";
  const std::map<std::string, std::string> causes{
      {"", "line 1, column 1"},
      {least, "line 1"},
      {"[]", "it has no 'policy'"},
      {least + R"(, "mpager_format": 2})", "the latest is 1"},
      {least + R"(, "seconds": "3"})", "'seconds' holds"},
      {least + R"(, "command": [1]})", "'command' holds"},
      {least + R"(, "latency_histogram": [[1, -1]]})", "'latency_histogram' holds"},
      {least + R"(, "miss_ratio_curve": [{}]})", "'memory_bytes' not found"},
      {least + R"(, "history": {"seconds": [0, 1]}})", "differ in length"},
      {std::string(5 << 20, ' '), "larger than"}};
  for (const auto& [input, cause] : causes) {
    refuses({"report", "-", "--html", page}, input, cause);
  }
}

TEST_CASE("report: a latency tail is the share that took at least so long") {
  report::Section section;
  const std::array all{report::Latencies{"some", {{100, 90}, {1000, 9}, {50000, 1}}},
                       report::Latencies{"none"}};
  add_latency_figures(all, "faults", section);
  const std::vector<report::Series>& tails = section.figures.at(1).views.at(0).series;
  REQUIRE(tails.size() == 1);
  CHECK(tails[0].points.at(1).y == doctest::Approx(0.1));
  CHECK(tails[0].points.at(2).y == doctest::Approx(0.01));
}

TEST_CASE("report: a run's history stays bounded and spans the whole run") {
  RunHistory history;
  constexpr int kSeconds = 100000;
  for (int half_seconds = 0; half_seconds < 2 * kSeconds; ++half_seconds) {
    history.offer({half_seconds / 2.0});
  }
  const std::vector<RunHistory::Sample> samples = history.ending_with({kSeconds}).samples;
  CHECK(samples.size() <= RunHistory::kMostSamples);
  CHECK(samples.front().seconds == 0);
  double widest_gap = 0;
  for (size_t at = 1; at < samples.size(); ++at) {
    widest_gap = std::max(widest_gap, samples[at].seconds - samples[at - 1].seconds);
  }
  CHECK(widest_gap < kSeconds / 40);
}

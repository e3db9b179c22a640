// Runs whose budget mpager sets, and what it says of RAM saved and time lost.
#include <nlohmann/json.hpp>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

// A large target lets pages be taken quickly.
const CommandLine kHasty{"--slowdown", "80%"};

class SteeredRun {
 public:
  explicit SteeredRun(const CommandLine& options, unsigned threads = 0)
      : process_(under_pager(CommandLine{"--name", unique_name()} + options,
                             steady_.command(48, threads))) {
    process_.await_output("ready");
  }

  static Outcome ctl(const CommandLine& request) {
    return run_mpager(CommandLine{"ctl", unique_name()} + request);
  }
  static double figure(const char* key) {
    return nlohmann::json::parse(ctl({"status", "--json"}).out).at(key);
  }
  const Process& process() const { return process_; }
  // Returns what mpager has said.
  std::string finish() {
    steady_.release();
    const Outcome outcome = process_.finish();
    CHECK_MESSAGE(outcome.out.ends_with("verified\n"), outcome.err);
    return outcome.err;
  }

 private:
  SteadyWorkload steady_;
  Process process_;
};

TEST_CASE("run steering: cold memory is given back, and the saving is the kernel's too") {
  NEEDS_PAGING();
  std::string store;
  SUBCASE("tiered") { store = "tiered"; }
  SUBCASE("compressed") { store = "compressed"; }
  SteeredRun live(kHasty + CommandLine{"--store", store});
  REQUIRE(eventually([&] { return live.figure("resident_bytes") < 24 * kMiB; }));
  REQUIRE(live.ctl({"slowdown", "off"}).status == 0);
  CHECK(eventually([&] {
    const auto taken = static_cast<double>(memory_of_tree(live.process().pid()));
    return std::abs(taken + live.figure("saved_bytes") - 48 * kMiB) < 3 * kMiB;
  }));
  CHECK(live.figure("budget_bytes") == live.figure("ceiling_bytes"));
  CHECK(live.figure("stall_ns") == 0);
  CHECK(live.finish().starts_with("mpager: RAM saved: on average "));
}

TEST_CASE("run steering: it stops at the floor, and a ceiling wins over both") {
  NEEDS_PAGING();
  SteeredRun live(kHasty + CommandLine{"--min-memory", "40M"});
  REQUIRE(eventually([&] { return live.figure("total_bytes") < 41 * kMiB; }));
  CHECK(!live.process().exits_within(std::chrono::milliseconds(500)));
  CHECK(live.figure("total_bytes") > 37 * kMiB);
  CHECK(live.figure("budget_bytes") >= 40 * kMiB);
  REQUIRE(live.ctl({"memory", "20M"}).status == 0);
  CHECK(live.figure("budget_bytes") == 20 * kMiB);
  CHECK(live.figure("total_bytes") <= 20 * kMiB);
  live.finish();
}

TEST_CASE("run steering: no options mean 5%, --memory alone a fixed budget, and ctl changes it") {
  NEEDS_PAGING();
  {
    SteeredRun live({});
    CHECK(live.figure("slowdown") == 0.05);
    CHECK(contains(live.finish(), "the target is 5%"));
  }
  SteeredRun live({"--memory", "1G"}, 1);
  CHECK(live.figure("slowdown") == 0);
  const Outcome refused = live.ctl({"slowdown", "5"});
  CHECK(refused.status == 2);
  CHECK(contains(refused.err, "like 5%"));
  REQUIRE(live.ctl({"slowdown", "50%"}).status == 0);
  CHECK(eventually([&] { return live.figure("hard_faults") > 100; }));
  CHECK(live.figure("stall_ns") > 100 * 1000);
  CHECK(contains(live.ctl({"status"}).out, "the target is 50%"));
  live.finish();
}

TEST_CASE("run steering: a fixed budget that thrashes is named once, with one that ends it") {
  NEEDS_PAGING();
  const ScratchDir folder;
  const SteadyWorkload steady;
  Process front(CommandLine{"sh", "-c", R"(exec "$@" 2>&1)", "sh"} +
                under_pager({"--memory", "20M", "--name", unique_name()}, steady.command(48, 1)));
  front.await_output("To end that: mpager ctl " + unique_name() + " memory ");
  const std::string output = front.output();
  const int mebibytes = std::stoi(output.substr(output.rfind(' ')));
  CHECK(mebibytes > 48);
  CHECK(mebibytes < 64);
  CHECK(!front.exits_within(std::chrono::seconds(1)));
  REQUIRE(SteeredRun::ctl({"memory", std::to_string(mebibytes) + "M"}).status == 0);
  CHECK(eventually([&] {
    const double faults = SteeredRun::figure("hard_faults");
    return !front.exits_within(std::chrono::milliseconds(300)) &&
           SteeredRun::figure("hard_faults") == faults;
  }));
  steady.release();
  const std::string all = front.finish().out;
  CHECK(contains(all, "verified\n"));
  CHECK(all.find("thrashing") == all.rfind("thrashing"));
}

TEST_CASE("run steering: what a forked child copies counts, though RAM is ample") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("python3"), "python3 is not installed");
  const Process front(under_pager({"--memory", "1G", "--name", unique_name()}, {"python3", "-c", R"(
import os, time
data = bytearray(b"a") * (64 << 20)
if os.fork() == 0:
    time.sleep(0.3)
    data[:32 << 20:4096] = bytes(8192)
    print("ready", flush=True)
while True:
    time.sleep(0.01)
)"}));
  front.await_output("ready");
  CHECK(eventually([&] {
    const auto taken = static_cast<double>(memory_of_tree(front.pid()));
    return std::abs(taken - SteeredRun::figure("total_bytes")) < 6 * kMiB;
  }));
  CHECK(SteeredRun::figure("saved_bytes") < 0);
}

TEST_CASE("run steering: memory that busy workers share is not turned into a copy for each") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("python3"), "python3 is not installed");
  const Process front(
      under_pager({"--slowdown", "20%", "--name", unique_name()}, {"python3", "-c", R"(
import os, time
data = os.urandom(32 << 20)
zeros = bytearray(b"\0") * (32 << 20)
if os.fork() and os.fork() and os.fork():
    print("ready", flush=True)
while True:
    data[::4096]
    time.sleep(0.002)
)"}));
  front.await_output("ready");
  REQUIRE(eventually([&] { return SteeredRun::figure("hard_faults") > 100; }));
  CHECK(!front.exits_within(std::chrono::seconds(5)));
  CHECK(SteeredRun::figure("total_bytes") < 110 * kMiB);
  CHECK(SteeredRun::figure("peak_native_bytes") < 100 * kMiB);
}

}  // namespace
}  // namespace mpager::testing

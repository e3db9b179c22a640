// Programs under the compressed and tiered stores.
#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

void check_compressed(const Stats& stats, const std::string& store) {
  INFO(stats.json());
  CHECK(stats["pages_compressed"] > 0);
  // A scan of the tiered store may find that each page has just been spilled.
  CHECK((stats["pages_decompressed"] > 0 || store == "tiered"));
  CHECK((stats["pages_written"] > 0) == (store == "tiered"));
}

TEST_CASE("run compressed: forks and threads") {
  NEEDS_PAGING();
  const auto check = [](const char* store, const char* budget, const CommandLine& command) {
    INFO(command.back());
    PagedProcess paged({"--store", store, "--memory", budget, "--no-direct"}, command);
    check_verified(paged->finish(60s));
    check_compressed(paged.stats(), store);
  };
  check("tiered", "4M", {workload("processes"), "fork"});
  check("tiered", "4M", {workload("threads"), "own-pages"});
  check("compressed", "24M", {workload("processes"), "fork"});
}

TEST_CASE("run compressed: python gives its native output") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("python3"), "python3 is not installed");
  const char* const script =
      "rows = [f'{n:0300}' for n in range(100_000)]\n"
      "print(sum(int(row) for row in reversed(rows)))";
  const CommandLine command{"python3", "-I", "-S", "-c", script};
  for (const auto& [store, budget] : {std::pair{"compressed", 24 * kMiB}, {"tiered", 6 * kMiB}}) {
    PagedProcess paged({"--store", store, "--memory", std::to_string(budget)}, command);
    const uint64_t peak = peak_memory_of(*paged, 60s);
    const Outcome outcome = paged->finish(1s);
    CHECK(outcome.out + outcome.err == "4999950000\n");
    check_compressed(paged.stats(), store);
    CHECK(paged.stats()["pages_decompressed"] > 0);
    check_memory_bound(peak, paged.stats());
  }
}

TEST_CASE("run compressed: packed pages that are never wanted give their RAM back") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("python3"), "python3 is not installed");
  const char* const script =
      "import random\n"
      "random.seed(1)\n"
      "cold = [random.randbytes(1024) * 4 for _ in range(4096)]\n"
      "hot = [random.randbytes(4096) for _ in range(4096)]\n"
      "for _ in range(40_000): random.choice(hot)[0]\n"
      "print('ready', flush=True)\n"
      "while True: random.choice(hot)[0]";
  const std::string name = unique_name();
  PagedProcess paged({"--store", "tiered", "--memory", "16M", "--no-direct", "--name", name},
                     {"python3", "-I", "-S", "-c", script});
  paged->await_output("ready");
  const auto status = [&] { return Stats(run_mpager({"ctl", name, "status", "--json"}).out); };
  CHECK(status()["pages_compressed"] > 2000);
  CHECK(eventually([&] { return status()["compressed_bytes"] < kMiB / 2; }));
}

TEST_CASE("run compressed: the budget shrinks only as far as the pages have somewhere to go") {
  NEEDS_PAGING();
  for (const std::string store : {"compressed", "tiered"}) {
    const std::string name = unique_name();
    const SteadyWorkload steady;
    PagedProcess paged({"--store", store, "--memory", "64M", "--no-direct", "--name", name},
                       steady.command(16, 1));
    paged->await_output("ready");
    // Nothing is compressed yet, so nothing says beforehand what will fit.
    const Outcome shrunk = run_mpager({"ctl", name, "memory", "2M"});
    const Stats status(run_mpager({"ctl", name, "status", "--json"}).out);
    INFO(shrunk.err, status.json());
    CHECK(contains(shrunk.err, "compressed pages") == (store == "compressed"));
    CHECK(status["budget_bytes"] == (store == "tiered" ? 2 * kMiB : 64 * kMiB));
    CHECK(status["resident_bytes"] <= status["budget_bytes"]);
    CHECK(run_mpager({"ctl", name, "memory", "19M"}).err == "");
    steady.release();
    check_verified(paged->finish(60s));
    check_compressed(paged.stats(), store);
  }
}

TEST_CASE("run compressed: no change of the budget stops a program whose pages do not compress") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("python3"), "python3 is not installed");
  const char* const script =
      "import os, sys, time, zlib\n"
      "noise = [os.urandom(1 << 20) for _ in range(113)]\n"
      "sums = list(map(zlib.crc32, noise))\n"
      "print('ready', flush=True)\n"
      "while not os.path.exists(sys.argv[1]): time.sleep(0.01)\n"
      "assert sums == list(map(zlib.crc32, noise))\n"
      "print('verified')";
  const std::string name = unique_name();
  const ScratchDir folder;
  PagedProcess paged({"--store", "compressed", "--memory", "140M", "--name", name},
                     {"python3", "-I", "-S", "-c", script, folder / "stop"});
  paged->await_output("ready");
  const auto is_refused = [&](int mib) {
    return contains(run_mpager({"ctl", name, "memory", std::to_string(mib) + "M"}).err,
                    "compressed pages");
  };
  CHECK(is_refused(16));
  CHECK(Stats(run_mpager({"ctl", name, "status", "--json"}).out)["pages_compressed"] <
        32 * kMiB / kPageBytes);
  int mib = 139;
  while (mib > 113 && !is_refused(mib)) {
    --mib;
  }
  CHECK(mib > 113);
  CHECK(mib < 139);
  write_file(folder / "stop", "");
  check_verified(paged->finish(60s));
}

TEST_CASE("run store: a budget that a full disk is in the way of is refused") {
  NEEDS_PAGING();
  const std::string name = unique_name();
  const SteadyWorkload steady;
  Process front(limited({"--fsize=" + std::to_string(4 * kMiB)}) +
                under_pager({"--quiet", "--store", "file", "--memory", "256M", "--name", name},
                            steady.command(128, 1)));
  front.await_output("ready");
  CHECK(contains(run_mpager({"ctl", name, "memory", "16M"}).err, "stays as it was"));
  CHECK(Stats(run_mpager({"ctl", name, "status", "--json"}).out)["budget_bytes"] == 256 * kMiB);
  CHECK(run_mpager({"ctl", name, "memory", "200M"}).err == "");
  steady.release();
  check_verified(front.finish(60s));
}

const CommandLine kFitsCompressed{"--memory", "18M"};

TEST_CASE("run tiered: a program that fits when compressed never touches the disk") {
  NEEDS_PAGING();
  PagedProcess paged(kFitsCompressed, {workload("mappings"), "rewrite"});
  check_verified(paged->finish(60s));
  const Stats stats = paged.stats();
  CHECK(stats["pages_decompressed"] > 0);
  CHECK(stats["disk_faults"] == 0);
}

TEST_CASE("run tiered: with no usable disk it says so, and runs what fits") {
  NEEDS_PAGING();
  const CommandLine command{workload("mappings"), "rewrite"};
  const CommandLine no_disk{"--quiet", "--store-dir", "/proc"};
  const Outcome fitting = run(under_pager(no_disk + kFitsCompressed, command));
  CHECK(fitting.status == 0);
  CHECK(fitting.out == "verified\n");
  CHECK(contains(fitting.err, "stay in RAM"));
  check_own_failure(run(under_pager(no_disk + CommandLine{"--memory", "2M"}, command)),
                    {"even when compressed", "cannot create the store in /proc"});
}

TEST_CASE("run tiered: when the disk fills up, pages that do not shrink stay in RAM too") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("python3"), "python3 is not installed");
  const char* const script =
      "import random\n"
      "noise = random.Random(1).randbytes(4200)\n"
      "pages = [noise + b'!' for _ in range(3000)] + [b'%d' % n * 1000 for n in range(1000, "
      "11000)]\n"
      "print(pages[:3000].count(noise + b'!'), sum(int(page[:4]) for page in pages[3000:12000]))";
  const ScratchDir folder;
  const Outcome outcome =
      run(limited({"--fsize=1200000"}) +
          under_pager({"--quiet", "--memory", "32M", "--stats", folder / "stats"},
                      {"python3", "-I", "-S", "-c", script}));
  CHECK(outcome.out + outcome.err == "3000 49495500\n");
  CHECK(Stats(read_file(folder / "stats"))["store_errors"] > 0);
}

TEST_CASE("run compressed: a program that no longer fits is stopped, and told why") {
  NEEDS_PAGING();
  PagedProcess paged({"--store", "compressed", "--memory", "4M"},
                     {workload("mappings"), "rewrite"});
  check_own_failure(paged->finish(60s), {"even when compressed", "tiered"});
}

}  // namespace
}  // namespace mpager::testing

// The compressed and tiered stores: their container, and programs under `run`.
#include <algorithm>
#include <random>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"
#include "userspace/store/compressed_pages.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

TEST_CASE("store: compressed pages agree with a list, reuse their holes and free their blocks") {
  std::mt19937 random(1);
  CompressedPages pages;
  const auto blocks_in_use = [&] { return pages.pool().limit() - pages.pool().spares(); };
  using Entry = std::pair<Slot, std::vector<std::byte>>;
  std::vector<Entry> model;  // oldest first
  uint64_t most_filled = 0;
  CompressedPage page;
  const auto contents = [&] {
    return std::vector(page.buffer.begin(), page.buffer.begin() + page.bytes);
  };
  for (int step = 0; step < 10'000; ++step) {
    const Slot slot{static_cast<uint32_t>(random() % 300)};
    const auto entry = std::ranges::find(model, slot, &Entry::first);
    REQUIRE(pages.contains(slot) == (entry != model.end()));
    if (entry != model.end()) {
      pages.copy_out(slot, page);
      REQUIRE(std::ranges::equal(contents(), entry->second));
      REQUIRE(
          (pages.next_newer(slot) == (entry + 1 == model.end() ? Slot::kNone : entry[1].first)));
      pages.erase(slot);
      model.erase(entry);
    } else if (step / 2000 % 2 == 0) {
      page.bytes = random() % 8 == 0 ? kPageBytes : 1 + random() % (1 + random() % kPageBytes);
      std::generate_n(page.buffer.begin(), page.bytes, [&] { return std::byte(random()); });
      pages.insert(slot, page);
      model.emplace_back(slot, contents());
    }
    most_filled = std::max(most_filled, pages.blocks_filled());
    REQUIRE(pages.count() == model.size());
    REQUIRE((pages.oldest() == (model.empty() ? Slot::kNone : model.front().first)));
    REQUIRE(pages.blocks() == blocks_in_use());
    REQUIRE(pages.blocks() <= most_filled + 1);
  }
  for (uint32_t slot = 0; slot < 400; ++slot) {
    pages.erase(Slot{slot});
  }
  CHECK(blocks_in_use() == 0);
}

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
  check("compressed", "20M", {workload("processes"), "fork"});
}

TEST_CASE("run compressed: python gives its native output") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("python3"), "python3 is not installed");
  const char* const script =
      "rows = [f'{n:0300}' for n in range(100_000)]\n"
      "print(sum(int(row) for row in reversed(rows)))";
  const CommandLine command{"python3", "-I", "-S", "-c", script};
  for (const auto& [store, budget] : {std::pair{"compressed", 20 * kMiB}, {"tiered", 6 * kMiB}}) {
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
      "import random, time\n"
      "random.seed(1)\n"
      "cold = [random.randbytes(1024) * 4 for _ in range(4096)]\n"
      "hot = [random.randbytes(4096) for _ in range(4096)]\n"
      "for _ in range(40_000): random.choice(hot)[0]\n"
      "print('ready', flush=True)\n"
      "time.sleep(60)";
  const std::string name = unique_name();
  PagedProcess paged({"--store", "tiered", "--memory", "8M", "--no-direct", "--name", name},
                     {"python3", "-I", "-S", "-c", script});
  paged->await_output("ready");
  const Stats status(run_mpager({"ctl", name, "status", "--json"}).out);
  INFO(status.json());
  CHECK(status["pages_compressed"] > 2000);
  CHECK(status["compressed_bytes"] < kMiB / 2);
}

TEST_CASE("run compressed: the budget shrinks only as far as the pages have somewhere to go") {
  NEEDS_PAGING();
  for (const std::string store : {"compressed", "tiered"}) {
    const std::string name = unique_name();
    const SteadyWorkload steady;
    PagedProcess paged({"--store", store, "--memory", "14M", "--no-direct", "--name", name},
                       steady.command(16, 0));
    paged->await_output("ready");
    const Outcome shrunk = run_mpager({"ctl", name, "memory", "2M"});
    const Stats status(run_mpager({"ctl", name, "status", "--json"}).out);
    INFO(shrunk.err, status.json());
    CHECK(contains(shrunk.err, "compressed pages") == (store == "compressed"));
    CHECK(status["budget_bytes"] == (store == "tiered" ? 2 * kMiB : 14 * kMiB));
    CHECK(status["resident_bytes"] <= status["budget_bytes"]);
    steady.release();
    check_verified(paged->finish(60s));
    check_compressed(paged.stats(), store);
  }
}

TEST_CASE("run compressed: a program that no longer fits is stopped, and told why") {
  NEEDS_PAGING();
  PagedProcess paged({"--store", "compressed", "--memory", "4M"},
                     {workload("mappings"), "rewrite"});
  check_own_failure(paged->finish(60s), {"even when compressed", "tiered"});
}

}  // namespace
}  // namespace mpager::testing

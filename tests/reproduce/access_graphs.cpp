// FAR and EVEN against a walker who always heads for the one absent page.
#include <bit>

#include "sim/chain/generators.hpp"
#include "tests/plugin/cache.hpp"
#include "tests/plugin/chaser.hpp"
#include "tests/reproduce/table.hpp"

namespace mpager::testing {
namespace {

// A phase's marked pages form an arc. The walker extends it at the end that is nearer the absent
// page, which leaves the most pages unmarked for later misses.
double misses_in_a_phase(const std::string& policy, uint32_t pages) {
  const chain::Chain cycle = sim::ring(pages, 0.5);
  Cache cache(policy, {.capacity = pages - 1, .chain = &cycle});
  for (PageId page = 0; page < pages; ++page) {
    cache.request(page);
  }
  // These count on past the end of the cycle, so that they never cross.
  uint32_t low = 2 * pages - 1;
  uint32_t high = low;
  const auto walk = [&](uint32_t from, uint32_t to) {
    for (; from != to; from += from < to ? 1 : -1) {
      cache.request((from < to ? from + 1 : from - 1) % pages);
    }
    return to;
  };
  for (uint32_t at = low; high - low + 1 < pages - 1;) {
    uint32_t reach = 1;
    while (cache.holds((low - reach) % pages) && cache.holds((high + reach) % pages)) {
      ++reach;
    }
    at = walk(at, cache.holds((high + reach) % pages) ? --low : ++high);
  }
  return static_cast<double>(cache.misses() - (pages - 1));
}

TEST_CASE("FAR on the cycle") {
  Table table("Misses in one phase on a cycle of k+1 pages; FAR's are ceil(log2(k+1))",
              {"capacity", "far", "lru"});
  for (const uint32_t capacity : {3, 7, 8, 15, 16, 63, 255}) {
    table.row(fmt::format("k = {}", capacity))
        .cell(misses_in_a_phase("far", capacity + 1), {1.0 * std::bit_width(capacity), 0, 0})
        .cell(misses_in_a_phase("lru", capacity + 1), {1.0 * capacity, 0, 0});
  }
}

TEST_CASE("EVEN on the loops") {
  Table table("Ratios to Belady on m loops of 8 pages through one more, with one page absent",
              {"loops", "even", "lru"});
  for (const auto& [loops, even] : {std::pair{4U, 3.9}, {8U, 7.9}}) {
    // Against LRU the walker takes the loops in turn. LRU misses all their 8m pages, and Belady one
    // in 8m - 1.
    const double lru = 8 * loops - 1;
    table.row(fmt::format("m = {}", loops))
        .cell(ratio_against_chaser("even", loops), roughly(even, 0.025))
        .cell(ratio_against_chaser("lru", loops), roughly(lru, 0.01, 1));
  }
}

}  // namespace
}  // namespace mpager::testing

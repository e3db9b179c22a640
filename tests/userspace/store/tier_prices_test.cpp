#include "userspace/store/compressed/tier_prices.hpp"

#include <doctest/doctest.h>

namespace mpager {
namespace {

constexpr uint32_t kBudgetPages = 1000;
constexpr size_t kBytes = kPageBytes / 4;

TierPrices measured(uint64_t disk_wait_ns) {
  TierPrices prices;
  prices.set_budget(kBudgetPages);
  for (int sample = 0; sample < 1000; ++sample) {
    prices.note_disk_wait(disk_wait_ns);
  }
  return prices;
}

// How many misses from RAM it takes until the test holds of a page that was there from the start.
uint32_t misses_until(TierPrices prices, uint32_t pages_short,
                      bool (TierPrices::*test)(TierPrices::Rent, size_t) const) {
  uint32_t misses = 0;
  for (const TierPrices::Rent since = prices.rent(); !(prices.*test)(since, kBytes); ++misses) {
    REQUIRE(misses < 10'000'000);
    prices.note_read({.codec = Codec::kLz4, .is_demanded = true, .pages_short = pages_short});
  }
  return misses;
}

TEST_CASE("tier prices: a page is repacked before it spills, and both sooner if RAM is dear") {
  const TierPrices prices = measured(100'000);
  const uint32_t repacked = misses_until(prices, kBudgetPages, &TierPrices::should_repack);
  const uint32_t spilled = misses_until(prices, kBudgetPages, &TierPrices::should_spill);
  // Under even reuse nearly every page is back by then.
  CHECK(repacked > 3 * kBudgetPages);
  CHECK(spilled > 3 * repacked);
  CHECK(misses_until(prices, kBudgetPages / 10, &TierPrices::should_spill) < spilled / 9);
  CHECK(misses_until(measured(1'000'000), kBudgetPages, &TierPrices::should_spill) > 5 * spilled);
}

TEST_CASE("tier prices: spilling gets easier while spilled pages stay away") {
  TierPrices unwanted = measured(100'000);
  TierPrices wanted = unwanted;
  for (uint32_t page = 0; page < 3 * kBudgetPages; ++page) {
    unwanted.note_spill();
    wanted.note_spill();
    wanted.note_read({.is_demanded = true, .was_spilled = true});
  }
  CHECK(2 * misses_until(unwanted, kBudgetPages, &TierPrices::should_spill) <
        misses_until(wanted, kBudgetPages, &TierPrices::should_spill));
}

TEST_CASE("tier prices: pages must shrink more where the disk is quick or is read ahead") {
  const auto worth_after = [](uint64_t disk_wait_ns, bool is_demanded) {
    TierPrices prices = measured(disk_wait_ns);
    for (uint32_t read = 0; read < 5 * kBudgetPages; ++read) {
      prices.note_read({.is_demanded = is_demanded});
    }
    return prices.worth_bytes(Codec::kLz4);
  };
  CHECK(worth_after(100'000, true) > kPageBytes * 3 / 4);
  CHECK(worth_after(100'000, false) < kPageBytes / 8);
  CHECK(worth_after(3'000, true) < kPageBytes / 4);
}

TEST_CASE("tier prices: a wait costs nothing while other threads use the core") {
  TierPrices crowded = measured(100'000);
  for (uint32_t read = 0; read < 5 * kBudgetPages; ++read) {
    crowded.note_read({.codec = Codec::kLz4, .is_demanded = true, .is_in_crowd = true});
  }
  CHECK(crowded.worth_bytes(Codec::kLz4) < kPageBytes / 4);
  CHECK(measured(100'000).worth_bytes(Codec::kLz4) > kPageBytes / 2);
}

TEST_CASE("tier prices: zstd comes first while pages end up there anyway, and it helps") {
  for (const bool helps : {true, false}) {
    TierPrices prices = measured(100'000);
    CHECK(prices.choose_codec() == Codec::kLz4);
    for (int page = 0; page < 1000; ++page) {
      prices.note_repacking(2000, helps ? 1000 : 1990);
    }
    CHECK(prices.choose_codec() == (helps ? Codec::kZstd : Codec::kLz4));
    for (int page = 0; page < 1000; ++page) {
      prices.note_read({.codec = Codec::kLz4});
    }
    CHECK(prices.choose_codec() == Codec::kLz4);
  }
}

}  // namespace
}  // namespace mpager

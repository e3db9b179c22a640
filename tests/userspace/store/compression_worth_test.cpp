#include "userspace/store/compression_worth.hpp"

#include <doctest/doctest.h>

namespace mpager {
namespace {

constexpr uint64_t kBudgetPages = 1000;

void read_for_long(CompressionWorth& worth, bool is_demanded, uint64_t compressed_in_ten) {
  for (uint64_t read = 0; read < 10 * kBudgetPages; ++read) {
    worth.note_read(is_demanded, read % 10 < compressed_in_ten, kBudgetPages);
  }
}

TEST_CASE("store: compressed pages get RAM as far as they serve reads") {
  CompressionWorth worth;
  CHECK(worth.budget_share() == 0.5);
  read_for_long(worth, true, 0);
  CHECK(worth.budget_share() == 1.0 / 64);
  CHECK(worth.pays());
  read_for_long(worth, true, 1);
  CHECK(worth.budget_share() == doctest::Approx(0.2).epsilon(0.01));
  read_for_long(worth, true, 10);
  CHECK(worth.budget_share() == 0.5);
}

TEST_CASE("store: compressing does not pay for pages that are read ahead") {
  CompressionWorth worth;
  read_for_long(worth, false, 10);
  CHECK_FALSE(worth.pays());
  CHECK(worth.budget_share() == 1.0 / 64);
}

}  // namespace
}  // namespace mpager

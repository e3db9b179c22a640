#include "common/base/histogram.hpp"

#include "tests/support/testing.hpp"

using mpager::Histogram;

TEST_CASE("histogram: an empty one reports zero") {
  CHECK(Histogram().count() == 0);
  CHECK(Histogram().percentile(50) == 0);
}

TEST_CASE("histogram: any value comes back within 1/64") {
  for (uint64_t power = 1; power != 0; power <<= 1) {
    for (const uint64_t value : {power - 1, power, power + power / 3, power + (power - 1)}) {
      Histogram histogram;
      histogram.record(value);
      const uint64_t reported = histogram.percentile(50);
      CHECK(std::max(reported, value) - std::min(reported, value) <= value / 64);
    }
  }
}

TEST_CASE("histogram: percentiles are by rank, across a merge") {
  Histogram histogram;
  Histogram tail;
  for (int sample = 0; sample < 990; ++sample) {
    histogram.record(sample < 500 ? 10 : 20);
  }
  for (int sample = 0; sample < 10; ++sample) {
    tail.record(sample < 9 ? 30 : 40);
  }
  histogram.merge(tail);
  CHECK(histogram.count() == 1000);
  CHECK(histogram.percentile(0) == 10);
  CHECK(histogram.percentile(50) == 10);
  CHECK(histogram.percentile(99) == 20);
  CHECK(histogram.percentile(99.9) == 30);
  CHECK(histogram.percentile(100) == 40);
}

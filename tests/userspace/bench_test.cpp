#include <nlohmann/json.hpp>

#include "common/base/mapping.hpp"
#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"
#include "userspace/bench/working_set.hpp"

namespace mpager::testing {
namespace {

// Speeds are not asserted, only what must hold on any machine.
void check_scenario(const std::string& name, double faults_a_touch, double tolerance) {
  const Outcome outcome = run_mpager({"bench", "--json", "--quick", "--scenario", name});
  SKIP_UNLESS(!contains(outcome.err, "cannot run here"), outcome.err);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  const auto results = nlohmann::json::parse(outcome.out);
  REQUIRE(results.size() == 1);
  const auto number = [&](const char* key) { return results[0].at(key).get<double>(); };
  CHECK(results[0].at("scenario").get<std::string>() == name);
  CHECK(number("faults_per_s") > 0);
  CHECK(std::abs(number("faults_per_s") / number("touches_per_s") - faults_a_touch) <= tolerance);
  CHECK(number("p50_ns") <= number("p99_ns"));
  CHECK(number("p99_ns") <= number("p999_ns"));
  CHECK(number("p999_ns") > 0);
}

TEST_CASE("bench: every touch of fresh memory faults") { check_scenario("kernel-minor", 1, 0.01); }

// How many neighbours a fault maps depends on the file system.
TEST_CASE("bench: touches of a cached file fault") { check_scenario("kernel-file", 0.5, 0.5); }

TEST_CASE("bench: three touches in four fault under the textbook handler") {
  check_scenario("textbook", 0.75, 0.1);
  check_scenario("textbook-pinned", 0.75, 0.1);
}

TEST_CASE("bench: about three touches in four fault under run") {
  check_scenario("run", 0.75, 0.15);
}

TEST_CASE("bench: a wrong, misplaced or zeroed page is noticed") {
  const Mapping page = Mapping::anonymous(kPageBytes);
  CHECK_THROWS_AS(bench::verify_page(page.data(), 0), Error);
  bench::fill_page(page.data(), 7);
  CHECK_NOTHROW(bench::verify_page(page.data(), 7));
  CHECK_THROWS_AS(bench::verify_page(page.data(), 8), Error);
  page.data()[kPageBytes - 1] ^= std::byte{1};
  CHECK_THROWS_AS(bench::verify_page(page.data(), 7), Error);
}

TEST_CASE("bench: an unknown scenario is refused, with the valid ones") {
  const Outcome outcome = run_mpager({"bench", "--scenario", "textbook,nonesuch"});
  CHECK(outcome.status == 2);
  CHECK(contains(outcome.err, "'nonesuch'"));
  CHECK(contains(outcome.err, "kernel-minor"));
  CHECK(outcome.out.empty());
}

}  // namespace
}  // namespace mpager::testing

// Short runs of tests/workloads/differential.cpp.
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

Stats check_walk(const CommandLine& options, const CommandLine& arguments,
                 const std::string& program = workload("differential")) {
  PagedProcess paged(options, CommandLine{program} + arguments);
  check_verified(paged->finish(std::chrono::seconds(90)));
  return paged.stats();
}

TEST_CASE("run differential: the model agrees with the kernel") {
  check_verified(run({workload("differential"), "1", "3000", "4", "raw"}));
}

TEST_CASE("run differential: the file store") {
  NEEDS_PAGING();
  check_really_paged(
      check_walk({"--memory", "2M", "--store", "file", "--no-direct"}, {"2", "800"}));
}

TEST_CASE("run differential: the tiered store") {
  NEEDS_PAGING();
  const Stats stats = check_walk({"--memory", "1M", "--store", "tiered"}, {"3", "800"});
  check_really_paged(stats);
  CHECK(stats["pages_decompressed"] > 0);
}

TEST_CASE("run differential: the compressed store") {
  NEEDS_PAGING();
  CHECK(check_walk({"--memory", "16M", "--store", "compressed"},
                   {"4", "1200"})["pages_decompressed"] > 0);
}

TEST_CASE("run young memory: the differential walk, with and without raw calls") {
  NEEDS_PAGING();
  check_walk({"--memory", "1G"}, {"7", "300"});
  check_walk({"--memory", "1G"}, {"8", "300", "4", "raw"});
}

TEST_CASE("run differential: raw calls on one thread") {
  NEEDS_PAGING();
  check_really_paged(check_walk({"--memory", "1M", "--no-direct"}, {"5", "3000", "1", "raw"}));
}

TEST_CASE("run differential: raw calls on four threads") {
  NEEDS_PAGING();
  check_really_paged(check_walk({"--memory", "2M", "--no-direct"}, {"6", "1500", "4", "raw"}));
}

TEST_CASE("run differential: a static musl build") {
  const std::string program = workload("kinds/musl/differential");
  SKIP_UNLESS(std::filesystem::exists(program), "musl-gcc is not installed");
  check_verified(run({program, "1", "3000", "4", "raw"}));
  NEEDS_PAGING();
  const CommandLine tight{"--memory", "2M", "--no-direct"};
  check_really_paged(check_walk(tight, {"9", "1000"}, program));
  check_really_paged(check_walk(tight, {"10", "1000", "4", "raw"}, program));
  check_walk({"--memory", "1G", "--strict"}, {"11", "300"}, program);
}

}  // namespace
}  // namespace mpager::testing

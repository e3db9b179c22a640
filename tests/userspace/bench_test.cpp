// Speeds are not asserted, only what must hold on any machine.
#include <lz4.h>

#include <nlohmann/json.hpp>
#include <set>

#include "common/policy/registry.hpp"
#include "common/system/mapping.hpp"
#include "tests/support/paging.hpp"
#include "tests/support/process.hpp"
#include "tests/support/testing.hpp"
#include "tests/tools/delaying_proxy.hpp"
#include "userspace/bench/catalog.hpp"
#include "userspace/bench/servers/local_servers.hpp"
#include "userspace/bench/workload/working_set.hpp"

namespace mpager::testing {
namespace {

using Json = nlohmann::json;

double number(const Json& result, const char* key) { return result.at(key).get<double>(); }

uint64_t median_of_buckets(const Json& buckets) {
  std::vector<uint64_t> samples;
  for (const Json& bucket : buckets) {
    samples.insert(samples.end(), bucket[1].get<size_t>(), bucket[0].get<uint64_t>());
  }
  return samples.at((samples.size() - 1) / 2);
}

// Measures the scenarios once, briefly, and gives their results to `check` unless one cannot run.
void with_results(const std::string& names, const std::function<void(const Json&)>& check) {
  const Outcome outcome = run_mpager(
      {"bench", "--json", "--histograms", "--rounds", "1", "--seconds", "0.1", "--only", names});
  SKIP_UNLESS(!contains(outcome.err, "cannot run here"), outcome.err);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  INFO(outcome.out);
  const Json results = Json::parse(outcome.out);
  std::string measured;
  for (const Json& result : results) {
    measured += (measured.empty() ? "" : ",") + result.at("scenario").get<std::string>();
    CHECK(number(result, "touches_per_s") > 0);
    // That program gives no single times.
    if (result.at("scenario").get<std::string>().starts_with("redis-benchmark")) {
      CHECK(!result.contains("p50_ns"));
      continue;
    }
    CHECK(number(result, "p50_ns") <= number(result, "p99_ns"));
    CHECK(number(result, "p99_ns") <= number(result, "p999_ns"));
    CHECK(number(result, "p999_ns") > 0);
    CHECK(median_of_buckets(result.at("histogram")) == result.at("p50_ns").get<uint64_t>());
  }
  REQUIRE(measured == names);
  check(results);
}

void check_faults_a_touch(const std::string& names, double expected, double tolerance) {
  with_results(names, [&](const Json& results) {
    for (const Json& result : results) {
      const double faults = number(result, "faults_per_s");
      CHECK(faults > 0);
      CHECK(std::abs(faults / number(result, "touches_per_s") - expected) <= tolerance);
    }
  });
}

TEST_CASE("bench: every touch of fresh memory faults") {
  check_faults_a_touch("kernel-minor", 1, 0.01);
}

// How many neighbours a fault maps depends on the file system.
TEST_CASE("bench: touches of a cached file fault") {
  check_faults_a_touch("kernel-file", 0.5, 0.5);
}

TEST_CASE("bench: three touches in four fault under the textbook handler") {
  check_faults_a_touch("textbook,textbook-pinned", 0.75, 0.1);
}

TEST_CASE("bench: about three touches in four fault under run") {
  check_faults_a_touch("run", 0.75, 0.15);
}

TEST_CASE("bench: about three touches in four fault in a region") {
  check_faults_a_touch("region-thread-2t,region-inline-write", 0.75, 0.15);
}

TEST_CASE("bench: each touch of plain io_uring is a read") {
  check_faults_a_touch("uring-16", 1, 0.001);
}

TEST_CASE("bench: a ratio is to the baseline of the same run") {
  with_results("region-inline-sequential,read-sequential", [](const Json& results) {
    CHECK(results[0].at("baseline").get<std::string>() == "read-sequential");
    const double ratio = number(results[0], "touches_per_s") / number(results[1], "touches_per_s");
    CHECK(std::abs(number(results[0], "ratio") - ratio) < 0.001);
    CHECK(!results[1].contains("ratio"));
  });
}

TEST_CASE("bench: costs other than speed are reported") {
  with_results("policy-lru,region-portable-1tib", [](const Json& results) {
    CHECK(number(results[0], "policy_cpu_ns_per_fault") > 0);
    CHECK(number(results[0], "waited_ns_per_fault") > number(results[0], "read_ns_per_fault"));
    CHECK(results[1].contains("region_bytes"));
    CHECK(number(results[1], "pager_bytes") > 0);
  });
}

TEST_CASE("bench: a scenario that cannot run says why, and the rest go on") {
  const ScratchDir folder;
  const Outcome outcome =
      run({"env", "MPAGER_STORE_DIR=" + folder / "missing", build_path("mpager"), "bench",
           "--rounds", "1", "--seconds", "0.01", "--scenario", "kernel-file,kernel-minor"});
  CHECK(outcome.status == 0);
  CHECK(contains(outcome.err, "kernel-file cannot run here"));
  CHECK(contains(outcome.err, "MPAGER_STORE_DIR"));
  CHECK(contains(outcome.out, "kernel-minor"));
  CHECK(!contains(outcome.out, "kernel-file"));
}

TEST_CASE("bench: faults that wait for a server are compared with redis-benchmark's requests") {
  with_results("run-remote-16t,redis-benchmark-1c,get", [](const Json& results) {
    const double faults = number(results[0], "faults_per_s");
    CHECK(std::abs(faults / number(results[0], "touches_per_s") - 0.75) <= 0.15);
    CHECK(std::abs(number(results[0], "ratio") - faults / number(results[1], "faults_per_s")) <
          0.001);
    for (const Json& result : results) {
      CHECK(number(result, "waited_ns_per_fault") > 0);
    }
  });
}

TEST_CASE("bench: scenarios with servers run only on request, and not without the program") {
  for (const bench::Scenario* scenario : bench::choose_scenarios("default")) {
    CHECK_MESSAGE(scenario->servers == 0, scenario->name);
  }
  const Outcome outcome =
      run({"env", "MPAGER_SERVER_PROGRAM=no-such-server", build_path("mpager"), "bench", "--rounds",
           "1", "--seconds", "0.01", "--only", "remote,cluster,kernel-minor"});
  CHECK(outcome.status == 0);
  CHECK(contains(outcome.err, "get cannot run here: cannot start no-such-server"));
  CHECK(contains(outcome.err, "run-cluster-4gib cannot run here"));
}

TEST_CASE("bench: the proxy delays requests, and passes more than a socket holds in order") {
  SKIP_UNLESS(is_installed(bench::server_program()), "there is no server program");
  const bench::LocalServer server;
  DelayingProxy proxy(server.port());
  const std::chrono::milliseconds hold(50);
  proxy.hold_for(hold);
  const UniqueFd client = connect_to_port(proxy.port());
  const auto echoes = [&](const std::string& text) {
    const std::string bulk = "$" + std::to_string(text.size()) + "\r\n" + text + "\r\n";
    const std::string request = "*2\r\n$4\r\nECHO\r\n" + bulk;
    std::string reply(bulk.size(), '\0');
    ::send(client.get(), request.data(), request.size(), MSG_NOSIGNAL);
    ::recv(client.get(), reply.data(), reply.size(), MSG_WAITALL);
    return reply == bulk;
  };
  const auto start = bench::Clock::now();
  CHECK(echoes("short"));
  CHECK((bench::Clock::now() - start >= hold));
  std::string numbers;
  while (numbers.size() < 16 * kMiB) {
    numbers += std::to_string(numbers.size());
  }
  CHECK(echoes(numbers));
}

TEST_CASE("bench: the default run has every baseline that it needs, and every live policy") {
  std::set<std::string> names;
  const std::vector<const bench::Scenario*> scenarios = bench::choose_scenarios("default");
  for (const bench::Scenario* scenario : scenarios) {
    CHECK(names.insert(scenario->name).second);
  }
  for (const bench::Scenario* scenario : scenarios) {
    CHECK_MESSAGE((scenario->baseline.empty() || names.contains(scenario->baseline)),
                  scenario->name);
  }
  for (const PolicyHandle& policy : builtin_policies()) {
    CHECK(names.contains(std::string("policy-") + policy->name) == is_live(*policy));
  }
  std::string main_names;
  for (const bench::Scenario* scenario : bench::choose_scenarios(bench::kMainGroup)) {
    main_names += scenario->name + " ";
  }
  CHECK(main_names ==
        "kernel-minor kernel-file textbook textbook-pinned run region-thread region-inline "
        "region-portable ");
}

TEST_CASE("bench: a wrong, misplaced or zeroed page is noticed") {
  for (const auto contents : {bench::Contents::kRandom, bench::Contents::kCompressible}) {
    const Mapping page = Mapping::anonymous(kPageBytes);
    CHECK_THROWS_AS(bench::verify_page(page.data(), 0, contents), Error);
    bench::fill_page(page.data(), 7, contents);
    CHECK_NOTHROW(bench::verify_page(page.data(), 7, contents));
    CHECK_THROWS_AS(bench::verify_page(page.data(), 8, contents), Error);
    page.data()[kPageBytes - 1] ^= std::byte{1};
    CHECK_THROWS_AS(bench::verify_page(page.data(), 7, contents), Error);
  }
}

TEST_CASE("bench: a lost write is noticed") {
  const Mapping page = Mapping::anonymous(kPageBytes);
  bench::fill_page(page.data(), 0);
  bench::RandomToucher writer(page.data(), {.pages = 1, .writes = true});
  bench::Measurement measurement;
  writer.touch(measurement);
  CHECK_NOTHROW(writer.touch(measurement));
  bench::fill_page(page.data(), 1);
  CHECK_THROWS_AS(writer.touch(measurement), Error);
}

TEST_CASE("bench: LZ4 shrinks the compressible contents, and not the random ones") {
  const auto packed_bytes = [](bench::Contents contents, size_t id) {
    const Mapping page = Mapping::anonymous(kPageBytes);
    bench::fill_page(page.data(), id, contents);
    std::array<char, LZ4_COMPRESSBOUND(kPageBytes)> packed{};
    return static_cast<size_t>(LZ4_compress_default(reinterpret_cast<const char*>(page.data()),
                                                    packed.data(), kPageBytes, packed.size()));
  };
  for (size_t id = 0; id < bench::kWorkingSetPages; id += 997) {
    CHECK(packed_bytes(bench::Contents::kRandom, id) >= kPageBytes);
    CHECK(packed_bytes(bench::Contents::kCompressible, id) < kPageBytes / 9);
    CHECK(packed_bytes(bench::Contents::kCompressible, id) > kPageBytes / 12);
  }
}

TEST_CASE("bench: bad arguments are refused before anything is measured") {
  const std::vector<std::pair<CommandLine, std::string>> cases{
      {{"--scenario", "textbook,nonesuch"}, "'nonesuch'"},
      {{"--only", "textbook,"}, "kernel-minor"},
      {{"--only", "store"}, "did you mean 'stores'"},
      {{"--rounds", "0"}, "--rounds"},
      {{"--seconds", "nan"}, "--seconds"},
      {{"--seconds", "0"}, "--seconds"},
      {{"--policy", "nonesuch"}, "nonesuch"},
      {{"--policy", "belady"}, "simulator only"}};
  for (const auto& [arguments, message] : cases) {
    const Outcome outcome = run_mpager(CommandLine{"bench"} + arguments);
    CHECK(outcome.status == 2);
    CHECK_MESSAGE(contains(outcome.err, message), outcome.err);
    CHECK(outcome.out.empty());
  }
}

}  // namespace
}  // namespace mpager::testing

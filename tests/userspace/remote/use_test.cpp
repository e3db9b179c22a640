// Programs and regions on one healthy server.
#include <deque>

#include "tests/userspace/attach/attachment.hpp"
#include "tests/userspace/remote/proxy.hpp"
#include "tests/userspace/remote/upheavals.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("remote use: a program's threads and children page to one server") {
  NEEDS_SERVERS();
  const LocalServer server;
  FarJob job("valkey://" + server.address() + "/", {.mebibytes = 12, .contents = "mixed"});
  job.await_ready();
  CHECK(count_pages(server) >= 4 * kMiB / kPageBytes);
  CHECK(contains(server.info("db0"), "expires=0"));
  for (const char* order : {"fork", "audit", "churn", "advance", "rest", "fork"}) {
    job.perform(order);
  }
  CHECK(job.verify() == "");
  check_really_paged(Stats(job.statistics()));
  check_no_keys(server);
}

TEST_CASE("remote use: regions in each fault mode") {
  NEEDS_SERVERS();
  const LocalServer server;
  for (const std::string mode : {"thread", "inline", "portable"}) {
    INFO(mode);
    FarJob job(server.url(), {.mode = mode, .contents = "mixed"});
    job.perform("churn");
    job.perform("advance");
    CHECK(count_pages(server) > 0);
    CHECK(job.verify() == "");
    check_no_keys(server);
  }
}

TEST_CASE("remote use: an attached program gets its pages back when it is detached") {
  NEEDS_SERVERS();
  const LocalServer server;
  LiveWorkload service({workload("steady"), "24", "2"});
  Attachment attachment(service.pid(), {"--store", server.url()});
  squeeze("6M", 8 * kMiB);
  CHECK(eventually([&] { return count_pages(server) > 0; }));
  attachment.detach();
  check_no_keys(server);
  service.verify();
}

TEST_CASE("remote use: pages that compress stay in RAM while they fit, and then leave packed") {
  NEEDS_SERVERS();
  const LocalServer server;
  PagedProcess fitting({"--memory", "18M", "--store", server.url()},
                       {workload("mappings"), "rewrite"});
  check_verified(fitting->finish(kPatience));
  CHECK(fitting.stats()["pages_decompressed"] > 0);
  CHECK(fitting.stats()["disk_faults"] == 0);

  const auto mean_value_bytes = [&](const char* contents) {
    FarJob job(server.url(), {.mode = "thread", .mebibytes = 16, .contents = contents});
    job.await_ready();
    const size_t bytes = for_each_page(server, "total = total + #value");
    const size_t pages = count_pages(server);
    job.verify();
    REQUIRE(pages > 0);
    return bytes / pages;
  };
  CHECK(mean_value_bytes("text") < kPageBytes / 3);
  CHECK(mean_value_bytes("noise") > kPageBytes * 3 / 4);
}

TEST_CASE("remote use: pages that are freed or rewritten do not pile up") {
  NEEDS_SERVERS();
  constexpr size_t kHeapPages = 8 * kMiB / kPageBytes;
  constexpr size_t kOtherPages = 128;  // such as the program's stacks
  std::deque<LocalServer> servers(2);
  std::deque<FarJob> jobs;
  for (const char* mode : {"run", "thread"}) {
    FarJob& job = jobs.emplace_back(servers[jobs.size()].url(), JobOptions{.mode = mode});
    for (int round = 0; round < 3; ++round) {
      job.send("rewrite");
    }
  }
  for (size_t index = 0; index < jobs.size(); ++index) {
    jobs[index].await_done();
    CHECK(eventually([&] { return count_pages(servers[index]) <= kHeapPages + kOtherPages; }));
    CHECK(count_pages(servers[index]) >= kHeapPages / 2);
    jobs[index].send("free");
  }
  for (size_t index = 0; index < jobs.size(); ++index) {
    jobs[index].await_done();
    CHECK(eventually([&] { return count_pages(servers[index]) <= kOtherPages; }));
    jobs[index].perform("audit");
    jobs[index].perform("rewrite");
    CHECK(jobs[index].verify() == "");
  }
}

TEST_CASE("remote use: a scan moves many pages with each command") {
  NEEDS_SERVERS();
  const LocalServer server;
  const Proxy proxy(server.port());
  FarJob job(proxy.url(), {.mebibytes = 16});
  job.verify();
  const std::vector<std::string> messages = proxy.messages();
  const auto count_of = [&](const std::string& command) -> uint64_t {
    return std::ranges::count_if(messages, [&](const std::string& message) {
      return contains(message.substr(0, 20), command);
    });
  };
  const Stats stats(job.statistics());
  INFO(stats.json());
  CHECK(count_of("HMGET") > 1);
  CHECK(2 * count_of("HMGET") < stats["pages_read"]);
  CHECK(2 * count_of("HSET") < stats["pages_written"]);
}

TEST_CASE("remote use: pages that wait for a silent server stay within the budget") {
  NEEDS_SERVERS();
  const LocalServer server;
  FarJob job(server.url(), {.mebibytes = 48, .budget = "32M"});
  job.await_ready();
  uint64_t peak = 0;
  {
    const Pause pause(server);
    job.send("grow");
    peak = peak_memory_of(*job, std::chrono::milliseconds(500));
    CHECK_FALSE(contains(job->output(), "done"));
  }
  job.verify();
  check_memory_bound(peak, Stats(job.statistics()));
}

TEST_CASE("remote use: doctor passes a good server, and leaves nothing on it") {
  NEEDS_SERVERS();
  const LocalServer server;
  const Outcome doctor = run_mpager({"doctor", "--store", server.url()});
  INFO(doctor.out, doctor.err);
  CHECK(doctor.status == 0);
  CHECK(contains(doctor.out, server.address()));
  CHECK_FALSE(contains(doctor.out, "FAIL"));
  check_no_keys(server);
}

}  // namespace
}  // namespace mpager::testing

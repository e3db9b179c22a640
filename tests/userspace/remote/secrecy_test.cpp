// A server can neither read a page nor pass off another, and the password goes to it alone.
#include <algorithm>
#include <deque>

#include "tests/userspace/remote/far_job.hpp"
#include "tests/userspace/remote/proxy.hpp"
#include "tests/workloads/page_marker.hpp"

namespace mpager::testing {
namespace {

const std::string kPassword = "correct-horse-battery";

TEST_CASE("remote secrecy: no plaintext travels, and the password only in AUTH") {
  NEEDS_SERVERS();
  const LocalServer server({"--requirepass", kPassword});
  for (const auto& [mode, variable] :
       {std::pair{"run", "MPAGER_STORE_PASSWORD="}, {"thread", "PUPPET_PASSWORD="}}) {
    const Proxy proxy(server.port());
    FarJob job(proxy.url(), {mode, 12, "mixed", {variable + kPassword}});
    CHECK(job.verify() == "");
    CHECK_FALSE(contains(job.statistics(), kPassword));

    size_t packed_pages = 0;
    size_t whole_pages = 0;
    size_t logins = 0;
    size_t leaks = 0;
    for (const std::string& message : proxy.messages()) {
      const bool is_login = contains(message, "\r\nAUTH\r\n");
      logins += is_login && contains(message, kPassword) ? 1 : 0;
      leaks += !is_login && contains(message, kPassword) ? 1 : 0;
      leaks += contains(message, std::string(workload::kPageMarker)) ? 1 : 0;
      if (contains(message, "\r\nHSET\r\n")) {
        packed_pages += contains(message, "\r\n$11") || contains(message, "\r\n$10") ? 1 : 0;
        whole_pages += contains(message, "\r\n$4096\r\n") ? 1 : 0;
      }
    }
    CHECK(packed_pages > 0);
    CHECK(whole_pages > 0);
    CHECK(logins > 0);
    CHECK(leaks == 0);
  }
}

TEST_CASE("remote secrecy: no process shows the password") {
  NEEDS_SERVERS();
  const LocalServer server({"--requirepass", kPassword});
  const CommandLine login{"MPAGER_STORE_PASSWORD=" + kPassword, "BYSTANDER=stays"};
  FarJob job(server.url(), {.environment = login});
  job.await_ready();
  for (const pid_t pid : job.processes()) {
    const std::string folder = "/proc/" + std::to_string(pid);
    INFO(read_file(folder + "/comm"));
    const std::string shown = read_file(folder + "/environ") + read_file(folder + "/cmdline");
    CHECK(contains(shown, "BYSTANDER=stays"));
    CHECK_FALSE(contains(shown, kPassword));
  }
  const Outcome status = run_mpager({"ctl", std::to_string(job->pid()), "status", "--json"});
  CHECK(status.status == 0);
  CHECK_FALSE(contains(status.out, kPassword));
  job.verify();

  const Outcome listing = run(CommandLine{"env"} + login +
                              under_pager({"--memory", "4M", "--store", server.url()}, {"env"}));
  CHECK(contains(listing.out, "BYSTANDER=stays"));
  CHECK_FALSE(contains(listing.out, "MPAGER_STORE_PASSWORD"));
  CHECK_FALSE(contains(listing.out + listing.err, kPassword));
}

// A job on a server of its own.
struct Victim {
  explicit Victim(const char* mode = "run")
      : job(server.url(), {.mode = mode, .environment = {kShortTimeout}}) {}

  LocalServer server;
  FarJob job;
};

const std::vector<std::string> kDamaged{"damaged"};
const std::vector<std::string> kMissing{"lost", "missing"};

TEST_CASE("remote failure: a value that is altered, swapped or deleted stops the program") {
  NEEDS_SERVERS();
  const auto replace_with = [](const std::string& value) {
    return "redis.call('HSET', key, field, " + value + ")";
  };
  const std::string flip = replace_with(
      "value:sub(1, 99) .. string.char(bit.bxor(value:byte(100) or 0, 1)) .. value:sub(101)");
  const struct {
    const char* mode;
    std::string lua;
    std::vector<std::string> reasons;
  } tamperings[] = {
      {"run", flip, kDamaged},
      {"run", replace_with("value:sub(1, -2)"), kDamaged},
      {"run", replace_with("value .. '!'"), kDamaged},
      {"run", replace_with("''"), kDamaged},
      {"run", replace_with("kept[1] or value") + " kept[1] = value", kDamaged},
      {"run", "redis.call('HDEL', key, field)", kMissing},
      {"thread", flip, kDamaged},
      {"inline", "redis.call('HDEL', key, field)", kMissing},
      {"portable", flip, kDamaged},
  };
  std::deque<Victim> victims;
  for (const auto& tampering : tamperings) {
    Victim& victim = victims.emplace_back(tampering.mode);
    victim.job.await_ready();
    CHECK(for_each_page(victim.server, tampering.lua + " total = total + 1") > 0);
    victim.job.send("audit");
  }
  for (size_t index = 0; index < victims.size(); ++index) {
    INFO(std::string(tamperings[index].mode), ": ", tamperings[index].lua);
    victims[index].job.check_stopped(tamperings[index].reasons);
  }
}

TEST_CASE("remote secrecy: an older value of the same slot stops the program") {
  NEEDS_SERVERS();
  Victim victim;
  victim.job.await_ready();
  // A field is four bytes of slot, and then four that count its writes.
  const std::string slot = "field:sub(1, 4)";
  for_each_page(victim.server, "redis.call('HSET', 'old', " + slot + ", value)");
  victim.job.perform("rewrite");
  victim.job.perform("rewrite");
  CHECK(for_each_page(victim.server, "local old = redis.call('HGET', 'old', " + slot +
                                         ") if old and old ~= value then "
                                         "redis.call('HSET', key, field, old) "
                                         "total = total + 1 end") > 500);
  victim.job.check_stopped(kDamaged);
}

TEST_CASE("remote secrecy: two runs with the same pages store different values") {
  NEEDS_SERVERS();
  const LocalServer server;
  FarJob one(server.url(), {.mode = "thread"});
  FarJob other(server.url(), {.mode = "thread"});
  one.await_ready();
  other.await_ready();
  // All pages start with the marker, so a key and nonce that were used twice would show here.
  CHECK(count_pages(server) >= 2 * (4 * kMiB / kPageBytes));
  CHECK(for_each_page(server,
                      "local start = value:sub(17, 32) "
                      "total = total + (kept[start] or 0) kept[start] = 1") == 0);
  one.verify();
  other.verify();
}

}  // namespace
}  // namespace mpager::testing

// Replies that are wrong, cut short or huge, through a proxy in front of a real server.
#include <deque>

#include "tests/userspace/remote/far_job.hpp"
#include "tests/userspace/remote/proxy.hpp"

namespace mpager::testing {
namespace {

struct BadReply {
  std::string name;
  Proxy::Mishap mishap;
};

std::vector<BadReply> bad_replies() {
  const auto instead = [](const char* command, const std::string& reply) {
    return Proxy::Mishap{command, [reply](const std::string& /*real*/) { return reply; }};
  };
  const auto repeated = [](const std::string& part, size_t bytes) {
    std::string text;
    while (text.size() < bytes) {
      text += part;
    }
    return text;
  };
  const auto first_half = [](const std::string& real) { return real.substr(0, real.size() / 2); };
  return {
      {"a number for pages", instead("HMGET", ":1\r\n")},
      {"no pages", instead("HMGET", "*0\r\n")},
      {"a number for a page", instead("HMGET", "*1\r\n:7\r\n")},
      {"an error", instead("HMGET", "-ERR \x1b[2J" + std::string(5000, '!') + "\r\n")},
      {"a redirection to nowhere", instead("HMGET", "-MOVED 99999\r\n")},
      {"garbage", instead("HMGET", "\x01\xff garbage\r\n")},
      {"a huge string", instead("HMGET", "*1\r\n$4000000000\r\n" + std::string(4 * kMiB, 'x'))},
      {"a huge array", instead("HMGET", "*2000000000\r\n" + repeated(":1\r\n", kMiB))},
      {"an endless line", instead("HMGET", "+" + std::string(4 * kMiB, 'x'))},
      {"deep nesting", instead("HMGET", repeated("*1\r\n", kMiB))},
      {"half a read", {"HMGET", first_half, true}},
      {"an array for a write", instead("HSET", "*1\r\n$2\r\nno\r\n")},
      {"a number for the role", instead("ROLE", ":1\r\n")},
      {"half a write", {"HSET", first_half, true}},
  };
}

struct ProxiedJob {
  ProxiedJob(const LocalServer& server, const CommandLine& environment)
      : proxy(server.port()), job(proxy.url(), {.mebibytes = 6, .environment = environment}) {}

  Proxy proxy;
  FarJob job;
};

TEST_CASE("remote failure: bad replies that go on stop the program") {
  NEEDS_SERVERS();
  const LocalServer server;
  const std::vector<BadReply> replies = bad_replies();
  std::deque<ProxiedJob> jobs;
  for (const BadReply& reply : replies) {
    auto& [proxy, job] = jobs.emplace_back(server, CommandLine{kShortTimeout});
    job.await_ready();
    proxy.arrange(reply.mishap);
    job.send("rewrite");
    job.send("grow");
  }
  for (size_t index = 0; index < jobs.size(); ++index) {
    INFO(replies[index].name);
    CHECK_FALSE(contains(jobs[index].job.check_stopped({jobs[index].proxy.address()}), "\x1b"));
    CHECK(jobs[index].proxy.mishaps() > 0);
  }
}

TEST_CASE("remote failure: one bad reply of each kind does no harm") {
  NEEDS_SERVERS();
  const LocalServer server;
  ProxiedJob proxied(server, {});
  proxied.job.await_ready();
  for (BadReply& reply : bad_replies()) {
    INFO(reply.name);
    reply.mishap.times = 1;
    proxied.proxy.arrange(reply.mishap);
    proxied.job.perform(reply.mishap.command == "HMGET" ? "audit" : "rewrite");
    CHECK(proxied.proxy.mishaps() == 1);
  }
  proxied.job.verify();
  check_no_keys(server);
}

}  // namespace
}  // namespace mpager::testing

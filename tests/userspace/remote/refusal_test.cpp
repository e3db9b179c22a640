// Servers that would put pages at risk are refused before the program starts.
#include "common/system/loopback.hpp"
#include "tests/userspace/remote/far_job.hpp"
#include "tests/userspace/remote/proxy.hpp"

namespace mpager::testing {
namespace {

// By `run`, `doctor` and the library, each with one of the reasons. Returns all that they printed.
std::string check_refused(const std::string& url, const std::vector<std::string>& reasons,
                          const CommandLine& environment = {}) {
  const CommandLine prefix = CommandLine{"env", kShortTimeout} + environment;
  Process front(prefix + under_pager(kQuiet + CommandLine{"--store", url}, {"echo", "started"}));
  Process examiner(prefix + CommandLine{build_path("mpager"), "doctor", "--store", url});
  FarJob region(url, {.mode = "thread", .environment = CommandLine{kShortTimeout} + environment});
  const std::chrono::seconds limit(60);
  const Outcome launch = front.finish(limit);
  const Outcome doctor = examiner.finish(limit);
  region.send("end");
  const Outcome library = region->finish(limit);
  const std::string printed = launch.err + doctor.out + doctor.err + library.err;
  INFO(printed);
  check_own_failure(launch, {});
  CHECK(launch.out == "");
  CHECK(contains_any(launch.err, reasons));
  CHECK(doctor.status == 1);
  CHECK(contains_any(doctor.out.substr(std::min(doctor.out.find("FAIL"), doctor.out.size())),
                     reasons));
  CHECK(library.status == 1);
  CHECK(library.out == "");
  CHECK(contains_any(library.err, reasons));
  return printed;
}

TEST_CASE("remote refusal: a server that is not there") {
  NEEDS_SERVERS();
  LocalServer server;
  server.kill();
  check_refused(server.url(), {server.address()});
}

TEST_CASE("remote refusal: a password that is missing, wrong, or in the URL") {
  NEEDS_SERVERS();
  const LocalServer server({"--requirepass", "open-sesame"});
  check_refused(server.url(), {"MPAGER_STORE_PASSWORD"});
  std::string printed =
      check_refused(server.url(), {"password"}, {"MPAGER_STORE_PASSWORD=shut-sesame"});
  for (const std::string& url :
       {"redis://:open-sesame@" + server.address(), server.url() + "?password=open-sesame"}) {
    printed += check_refused(url, {"MPAGER_STORE_PASSWORD"});
  }
  CHECK_FALSE_MESSAGE(contains(printed, "sesame"), printed);
}

TEST_CASE("remote refusal: a policy that may evict keys, on a primary or its replica") {
  NEEDS_SERVERS();
  const LocalServer primary;
  for (const char* policy : {"allkeys-lru", "volatile-ttl"}) {
    primary.ask({"CONFIG", "SET", "maxmemory-policy", policy});
    CHECK(contains(check_refused(primary.url(), {"noeviction"}), policy));
  }
  primary.ask({"CONFIG", "SET", "maxmemory-policy", "noeviction"});
  const LocalServer replica({"--maxmemory-policy", "allkeys-random"});
  replica.replicate(primary);
  CHECK(contains(check_refused(primary.url(), {"noeviction"}), replica.address()));
  check_no_keys(primary);
}

TEST_CASE("remote refusal: a server that is full, or nearly") {
  NEEDS_SERVERS();
  const LocalServer server;
  server.ask({"SETRANGE", "ballast", std::to_string(32 * kMiB), "!"});
  const uint64_t used = std::stoull(server.info("used_memory"));
  for (const uint64_t limit : {used / 2, used + kMiB / 4}) {
    server.ask({"CONFIG", "SET", "maxmemory", std::to_string(limit)});
    check_refused(server.url(), {"full"});
  }
  CHECK(count_keys(server) == 1);
}

TEST_CASE("remote refusal: two primaries that are no cluster") {
  NEEDS_SERVERS();
  const LocalServer one;
  const LocalServer other;
  check_refused(one.url() + "," + other.address(), {"primaries"});
  CHECK(count_keys(one) + count_keys(other) == 0);
}

TEST_CASE("remote refusal: a cluster with slots that nobody serves") {
  NEEDS_SERVERS();
  const LocalServer node({"--cluster-enabled", "yes", "--cluster-port", std::to_string(free_port()),
                          "--cluster-require-full-coverage", "no"});
  check_refused(node.url(), {"slot"});
  node.ask({"CLUSTER", "ADDSLOTSRANGE", "0", "16000"});
  check_refused(node.url(), {"slot"});
}

TEST_CASE("remote refusal: too few descriptors for the servers, which only `run` can mend") {
  NEEDS_SERVERS();
  const LocalCluster cluster(4);
  const CommandLine few{"prlimit", "--nofile=36:"};
  FarJob region(cluster.url(), {.mode = "thread", .environment = few});
  FarJob job(cluster.url(), {.environment = few});
  region.send("end");
  const Outcome library = region->finish(std::chrono::seconds(60));
  CHECK(library.status == 1);
  CHECK(contains(library.err, "`ulimit -n` must be at least"));
  job.perform("churn");
  job.verify();
  CHECK(run(few + CommandLine{build_path("mpager"), "doctor", "--store", cluster.url()}).status ==
        0);
}

TEST_CASE("remote refusal: an ACL user needs the listed commands, and no others") {
  NEEDS_SERVERS();
  const LocalServer server({"--requirepass", "of-the-default-user"});
  server.ask({"ACL",       "SETUSER",    "pager",          "on",       ">of-the-pager",
              "~mpager:*", "&mpager:*",  "+hset",          "+hmget",   "+hdel",
              "+unlink",   "+wait",      "+role",          "+info",    "+cluster|slots",
              "+asking",   "+subscribe", "+pubsub|numsub", "+hgetall", "+time"});
  const CommandLine login{"MPAGER_STORE_USER=pager", "MPAGER_STORE_PASSWORD=of-the-pager"};
  CHECK(FarJob(server.url(), {.environment = login}).verify() == "");
  check_no_keys(server);
  CHECK(server.ask({"ACL", "LOG"}).empty());
  for (const std::string command : {"hset", "hmget", "hdel", "unlink", "wait", "role", "info",
                                    "subscribe", "hgetall", "time", "pubsub|numsub"}) {
    INFO(command);
    server.ask({"ACL", "SETUSER", "pager", "-" + command});
    check_refused(server.url(), {"'" + command + "'"}, login);
    server.ask({"ACL", "SETUSER", "pager", "+" + command});
  }
}

TEST_CASE("remote failure: nonsense in reply to the first questions is refused") {
  NEEDS_SERVERS();
  const LocalServer server;
  for (const std::string command : {"INFO", "ROLE"}) {
    for (const std::string& reply :
         CommandLine{":1\r\n", "*0\r\n", "HTTP/1.1 400 Bad Request\r\n\r\n"}) {
      INFO(command, " ", reply);
      Proxy proxy(server.port());
      proxy.arrange({command, [&](const std::string& /*real*/) { return reply; }});
      check_refused(proxy.url(), {proxy.address()});
    }
  }
}

}  // namespace
}  // namespace mpager::testing

// Servers outside a cluster that drop connections, hand over, fill up or die.
#include <csignal>
#include <thread>

#include "tests/userspace/remote/upheavals.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("remote failure: connections that are killed under load are made again") {
  NEEDS_SERVERS();
  const LocalServer server({"--requirepass", "again-and-again"});
  for (const std::string mode : {"run", "inline"}) {
    INFO(mode);
    FarJob job(server.url(),
               {.mode = mode, .environment = {"MPAGER_STORE_PASSWORD=again-and-again"}});
    job.perform("churn");
    for (int round = 0; round < 5; ++round) {
      CHECK(kill_connections(server) > 0);
      job.perform("advance");
    }
    job.verify();
    check_no_keys(server);
  }
}

TEST_CASE("remote outage: a server may close connections that are idle") {
  NEEDS_SERVERS();
  const LocalServer server({"--timeout", "1"});
  FarJob job(server.url());
  job.perform("audit");
  const auto clients = [&] { return std::stoul(server.info("connected_clients")); };
  const size_t at_work = clients();
  CHECK(eventually([&] { return clients() + 2 <= at_work; }));
  job.perform("rewrite");
  CHECK(job.verify() == "");
  check_no_keys(server);
}

struct ReplicatedServer {
  ReplicatedServer() { replica.replicate(primary); }

  LocalServer primary;
  LocalServer replica;
};

TEST_CASE("remote outage: writes go on after a replica has lagged") {
  NEEDS_SERVERS();
  const ReplicatedServer pair;
  FarJob job(pair.primary.url(), {.contents = "mixed"});
  job.perform("churn");
  for (int round = 0; round < 5; ++round) {
    job.perform("advance");
    const Pause lag(pair.replica);
    std::this_thread::sleep_for(std::chrono::milliseconds(120));
  }
  job.verify();
}

TEST_CASE("remote outage: a program follows FAILOVER, there and back") {
  NEEDS_SERVERS();
  const ReplicatedServer pair;
  FarJob job(pair.replica.url() + "," + pair.primary.address());
  job.perform("churn");
  for (const auto& [from, to] :
       {std::pair{&pair.primary, &pair.replica}, {&pair.replica, &pair.primary}}) {
    const LocalServer& old = *from;
    const LocalServer& heir = *to;
    job.perform("advance");
    old.ask({"FAILOVER"});
    REQUIRE(eventually([&] {
      return is_primary(heir) && contains(heir.info("slave0"), "state=online") &&
             old.info("master_failover_state") == "no-failover";
    }));
  }
  job.perform("advance");
  job.verify();
  check_no_keys(pair.primary);
}

TEST_CASE(
    "remote outage: a program moves to a replica that is promoted after its primary's death") {
  NEEDS_SERVERS();
  ReplicatedServer pair;
  FarJob job(pair.primary.url());
  FarJob region(pair.primary.url() + "," + pair.replica.address(), {.mode = "inline"});
  for (FarJob* each : {&job, &region}) {
    each->perform("churn");
  }
  // A write that counted before the replica had it would be lost now.
  ::kill(pair.replica.pid(), SIGSTOP);
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  pair.primary.kill();
  ::kill(pair.replica.pid(), SIGCONT);
  pair.replica.ask({"REPLICAOF", "NO", "ONE"});
  for (FarJob* each : {&job, &region}) {
    each->perform("advance");
    each->verify();
  }
  check_no_keys(pair.replica);
}

TEST_CASE("remote outage: no write counts while a promoted replica's old primary goes on") {
  NEEDS_SERVERS();
  const ReplicatedServer pair;
  FarJob job(pair.primary.url());
  job.await_ready();
  pair.replica.ask({"REPLICAOF", "NO", "ONE"});
  job.send("rewrite");
  CHECK_FALSE(job->exits_within(std::chrono::milliseconds(700)));
  CHECK_FALSE(contains(job->output(), "done"));
  // This wipes whatever it has taken since.
  pair.primary.replicate(pair.replica);
  job.verify();
}

TEST_CASE("remote outage: a former primary that is out of date is not followed") {
  NEEDS_SERVERS();
  const ReplicatedServer pair;
  const LocalServer& former = pair.primary;
  const LocalServer& heir = pair.replica;
  const LocalServer standby;
  FarJob job(former.url() + "," + heir.address());
  job.await_ready();
  {
    const Pause cut_off(former);
    heir.ask({"REPLICAOF", "NO", "ONE"});
    standby.replicate(heir);
    job.perform("rewrite");
  }
  {
    const Pause pause(heir);
    job.send("audit");
    CHECK_FALSE(job->exits_within(std::chrono::milliseconds(1500)));
  }
  job.verify();
}

TEST_CASE("remote failure: a server that dies, or comes back empty, stops the program") {
  NEEDS_SERVERS();
  LocalServer dead;
  LocalServer reborn;
  FarJob busy(dead.url(), {.environment = {kShortTimeout}});
  FarJob region(dead.url(), {.mode = "inline", .environment = {kShortTimeout}});
  FarJob robbed(reborn.url(), {.environment = {kShortTimeout}});
  busy.perform("churn");
  region.await_ready();
  robbed.await_ready();
  dead.kill();
  reborn.kill();
  reborn.start();
  region.send("audit");
  robbed.send("audit");
  busy.check_stopped({dead.address()});
  region.check_stopped({dead.address()});
  robbed.check_stopped({reborn.address()});
}

TEST_CASE("remote outage: a server that becomes full, or may now evict, stops the program") {
  NEEDS_SERVERS();
  const LocalServer small;
  const LocalServer fickle;
  FarJob growing(small.url(), {.environment = {kShortTimeout}});
  FarJob churning(fickle.url(), {.environment = {kShortTimeout}});
  growing.await_ready();
  small.ask({"CONFIG", "SET", "maxmemory", std::to_string(2 * kMiB)});
  growing.send("grow");
  churning.perform("churn");
  fickle.ask({"CONFIG", "SET", "maxmemory-policy", "allkeys-lru"});
  CHECK(churning->exits_within(std::chrono::seconds(60)));
  churning.check_stopped({"noeviction"});
  growing.check_stopped({"full"});
  check_no_keys(small);
  check_no_keys(fickle);
}

}  // namespace
}  // namespace mpager::testing

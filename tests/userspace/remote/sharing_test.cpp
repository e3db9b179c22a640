// Runs share a server, and the keys of each go when it has ended, and only then.
#include <algorithm>
#include <csignal>
#include <deque>

#include "common/base/text.hpp"
#include "common/system/loopback.hpp"
#include "tests/support/process_tree.hpp"
#include "tests/userspace/remote/upheavals.hpp"

namespace mpager::testing {
namespace {

constexpr int64_t kHour = 3600;
const std::string kOtherMachine = "0123456789abcdef";

void run_briefly(const LocalServer& server) {
  const Outcome outcome = run(under_pager(kQuiet + CommandLine{"--store", server.url()}, {"true"}));
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
}

void signal_all(const std::vector<pid_t>& pids, int signal) {
  for (const pid_t pid : pids) {
    ::kill(pid, signal);
  }
}

int64_t clock_of(const LocalServer& server) { return std::stoll(server.ask({"TIME"})[0]); }

void list_as_foreign(const LocalServer& server, const std::string& run, int64_t absent_since) {
  server.ask(
      {"HSET", "mpager:runs", run, "1 " + kOtherMachine + " " + std::to_string(absent_since)});
}

int64_t absent_since(const LocalServer& server, const std::string& run) {
  return std::stoll(split(server.ask({"HGET", "mpager:runs", run})[0], ' ').at(2));
}

TEST_CASE("remote sharing: runs touch neither each other's keys nor anybody else's") {
  NEEDS_SERVERS();
  const LocalServer server;
  const CommandLine others{"mine", "mpager", "mpager:notes", "mpager:0123456789abcdef:0"};
  for (const std::string& key : others) {
    server.ask({"HSET", key, "owner", "somebody"});
  }
  std::deque<FarJob> jobs;
  for (const char* mode : {"run", "run", "run", "inline"}) {
    jobs.emplace_back(server.url(), JobOptions{.mode = mode}).send("rewrite");
  }
  for (const FarJob& job : jobs) {
    job.await_done();
  }
  for (; !jobs.empty(); jobs.pop_front()) {
    CHECK(listed_runs(server).size() == jobs.size());
    run_briefly(server);
    CHECK(jobs.front().verify() == "");
  }
  CHECK(count_keys(server) == others.size());
  for (const std::string& key : others) {
    CHECK((server.ask({"HGETALL", key}) == CommandLine{"owner", "somebody"}));
  }
}

TEST_CASE("remote sharing: the keys go when the front, the pager or the program is killed") {
  NEEDS_SERVERS();
  const LocalServer server;
  for (const std::string victim : {"mpager-pager", "puppet", "the front"}) {
    INFO(victim);
    FarJob job(server.url());
    job.perform("churn");
    CHECK(count_pages(server) > 0);
    const bool is_front = victim == "the front";
    ::kill(is_front ? job->pid() : find_descendant(job->pid(), victim), SIGKILL);
    CHECK(job->finish().status != 0);
    const auto is_empty = [&] { return count_keys(server) == 0; };
    REQUIRE((is_front ? eventually(is_empty) : is_empty()));
  }
}

TEST_CASE("remote sharing: a run ends though its server is silent, and the next one tidies up") {
  NEEDS_SERVERS();
  const LocalServer server;
  FarJob job(server.url());
  job.await_ready();
  {
    const Pause pause(server);
    ::kill(find_descendant(job->pid(), "puppet"), SIGKILL);
    CHECK(job->finish(std::chrono::seconds(60)).status == 128 + SIGKILL);
  }
  REQUIRE(eventually([&] { return server.info("connected_clients") == "1"; }));
  CHECK(listed_runs(server).size() == 1);
  run_briefly(server);
  check_no_keys(server);
}

TEST_CASE("remote sharing: the next run removes the keys of one that was killed outright") {
  NEEDS_SERVERS();
  const LocalServer server;
  FarJob survivor(server.url());
  survivor.await_ready();
  const CommandLine alive = listed_runs(server);
  for (const std::string victim : {"a run", "a region", "mpager-super"}) {
    INFO(victim);
    FarJob job(server.url(), {.mode = victim == "a region" ? "thread" : "run"});
    job.await_ready();
    const std::vector<pid_t> pids = job.processes();
    const std::vector<pid_t> killed =
        victim == "mpager-super" ? std::vector{find_descendant(job->pid(), victim)} : pids;
    signal_all(killed, SIGSTOP);
    signal_all(killed, SIGKILL);
    job->finish();
    // A process has closed its sockets only when its last thread has gone.
    REQUIRE(eventually([&] {
      return std::ranges::none_of(pids, is_alive) && server.ask({"PUBSUB", "CHANNELS"}).size() == 1;
    }));
    CHECK((listed_runs(server).size() == 2 || victim == "mpager-super"));
    run_briefly(server);
    CHECK(page_keys(server).size() == page_keys(server, alive.at(0)).size());
    CHECK((listed_runs(server) == alive));
  }
  survivor.verify();
}

TEST_CASE("remote sharing: a stopped run keeps its keys, even with no connection") {
  NEEDS_SERVERS();
  const LocalServer server;
  FarJob job(server.url());
  job.await_ready();
  const std::string id = listed_runs(server).at(0);
  const std::vector<pid_t> pids = job.processes();
  signal_all(pids, SIGSTOP);
  CHECK(eventually([&] { return kill_connections(server) == 0; }));
  // As if a run on another machine had missed it long ago.
  const std::string machine = split(server.ask({"HGET", "mpager:runs", id})[0], ' ').at(1);
  server.ask({"HSET", "mpager:runs", id, "1 " + machine + " 1"});
  run_briefly(server);
  run_briefly(server);
  CHECK(count_pages(server, id) > 0);
  signal_all(pids, SIGCONT);
  job.verify();
  check_no_keys(server);
}

TEST_CASE("remote sharing: another machine's run is removed a day after it was first missed") {
  NEEDS_SERVERS();
  const LocalServer server;
  const std::string id = "00000000000000a1";
  for (const char* number : {":0", ":77", ":4095"}) {
    server.ask({"HSET", "mpager:" + id + number, "12345678", "a page"});
  }
  const int64_t start = clock_of(server);
  list_as_foreign(server, id, 0);
  run_briefly(server);
  CHECK(absent_since(server, id) >= start);

  list_as_foreign(server, id, start - 23 * kHour);
  run_briefly(server);
  CHECK(absent_since(server, id) == start - 23 * kHour);
  CHECK(count_pages(server, id) == 3);

  list_as_foreign(server, id, start - 25 * kHour);
  run_briefly(server);
  check_no_keys(server);
}

TEST_CASE("remote sharing: another machine's run stays while it subscribes, whatever the note") {
  NEEDS_SERVERS();
  const LocalServer server;
  const std::string id = "00000000000000b2";
  server.ask({"HSET", "mpager:" + id + ":5", "12345678", "a page"});
  list_as_foreign(server, id, clock_of(server) - 100 * kHour);
  const auto subscribers = [&] { return server.ask({"PUBSUB", "NUMSUB", "mpager:" + id})[1]; };
  UniqueFd subscriber = connect_to_port(server.port());
  const std::string request = "SUBSCRIBE mpager:" + id + "\r\n";
  REQUIRE(::write(subscriber.get(), request.data(), request.size()) == std::ssize(request));
  REQUIRE(eventually([&] { return subscribers() == "1"; }));
  run_briefly(server);
  CHECK(count_pages(server, id) == 1);

  // It was seen alive, so the old note no longer counts.
  subscriber.reset();
  REQUIRE(eventually([&] { return subscribers() == "0"; }));
  run_briefly(server);
  CHECK(count_pages(server, id) == 1);
}

TEST_CASE("remote failure: entries in the list of runs that make no sense are left alone") {
  NEEDS_SERVERS();
  const LocalServer server;
  const CommandLine entries{"00000000000000c1",
                            "2 " + kOtherMachine + " 1",
                            "00000000000000c2",
                            "",
                            "00000000000000c3",
                            "1 " + kOtherMachine + " soon",
                            "notes",
                            "1 " + kOtherMachine + " 1"};
  server.ask(CommandLine{"HSET", "mpager:runs"} + entries);
  for (size_t index = 0; index < entries.size(); index += 2) {
    server.ask({"HSET", "mpager:" + entries[index] + ":0", "12345678", "a page"});
  }
  run_briefly(server);
  CHECK(count_pages(server) == entries.size() / 2);
  CHECK(listed_runs(server).size() == entries.size() / 2);
}

}  // namespace
}  // namespace mpager::testing

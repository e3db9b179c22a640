// `mpager list` and `mpager metrics`. Other runs may be in progress on the machine.
#include "userspace/control/view/metrics.hpp"

#include <unistd.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "common/base/text.hpp"
#include "common/base/timeout.hpp"
#include "tests/userspace/run/checks.hpp"
#include "userspace/control/run_folder.hpp"
#include "userspace/control/view/run_list.hpp"

namespace mpager::testing {
namespace {

#define NEEDS_PROMTOOL() SKIP_UNLESS(is_installed("promtool"), "promtool is not installed")

void check_with_promtool(const std::string& metrics) {
  const Outcome verdict = run({"promtool", "check", "metrics"}, metrics);
  CHECK_MESSAGE(verdict.status == 0, verdict.err, metrics);
}

// By user.
std::map<std::string, nlohmann::json> listed_as(const std::string& name,
                                                const CommandLine& mpager = {
                                                    build_path("mpager")}) {
  std::map<std::string, nlohmann::json> runs;
  for (const auto& entry : nlohmann::json::parse(run(mpager + CommandLine{"list", "--json"}).out)) {
    if (entry.at("name") == name) {
      runs[entry.at("user")] = entry;
    }
  }
  return runs;
}

// Listens as a run does. It hangs unless it is given an answer; to an empty one it hangs up.
class MockRun {
 public:
  explicit MockRun(const std::string& suffix, const std::optional<std::string>& answer = {})
      : address_(listen_for_control(unique_name() + suffix, 0)) {
    if (answer) {
      server_ = std::jthread([this, answer](const std::stop_token& stop) {
        while (!stop.stop_requested()) {
          if (Timeout(std::chrono::milliseconds(1)).await_input(address_.listener.fd())) {
            const MessageSocket client = address_.listener.accept();
            if (client.receive() && !answer->empty()) {
              client.send(*answer);
            }
          }
        }
      });
    }
  }
  MockRun(const MockRun&) = delete;
  MockRun& operator=(const MockRun&) = delete;
  ~MockRun() { address_.remove_socket(); }

  const std::string& path() const { return address_.path; }

  void fill_queue() const {
    ::listen(address_.listener.fd(), 0);
    MessageSocket::connect_at_once(address_.path);
  }

 private:
  ControlAddress address_;
  std::jthread server_;
};

const RunSummary kDatabase{.name = "db",
                           .user = "ann",
                           .pid = 41,
                           .answers = true,
                           .command = {"server", "--password", "secret"},
                           .policy = "auto",
                           .numbers = {{"total_bytes", 64 * kMiB},
                                       {"saved_bytes", -2.0 * kMiB},
                                       {"budget_bytes", kGiB},
                                       {"slowdown", 0.05},
                                       {"seconds", 100},
                                       {"stall_ns", 2.5e9},
                                       {"recent_seconds", 5},
                                       {"recent_stall_ns", 5e8}}};

TEST_CASE("list: the table leads with RAM used, RAM saved and time lost") {
  const RunSummary older{.name = "77",
                         .user = "root",
                         .pid = 77,
                         .answers = true,
                         .command = {"\x1b[2Jx\n"},
                         .numbers = {{"total_bytes", kMiB}, {"seconds", 1}}};
  CHECK(list_as_table(std::array{kDatabase, older, RunSummary{"hung", "bob", 9}}) ==
        "RUN     USED   SAVED  LOST  LATELY  TARGET  BUDGET  PID  USER  COMMAND\n"
        "db    64 MiB  -2 MiB  2.5%   10.0%      5%   1 GiB   41  ann   server --password secret\n"
        "77     1 MiB       -     -       -       -       -   77  root  \\x1b[2Jx\\x0a\n"
        "hung       -       -     -       -       -       -    9  bob   (does not answer)\n");
}

TEST_CASE("metrics: units are Prometheus's, texts stay texts, and no two runs share a series") {
  NEEDS_PROMTOOL();
  RunSummary twin = kDatabase;
  twin.pid = 42;
  const RunSummary odd{.name = "a\"} 1\n\\\xff", .user = "bob", .command = {"\x1b\"\n"}};
  const std::string metrics = format_metrics(std::array{kDatabase, twin, odd});
  check_with_promtool(metrics);
  for (const char* line : {R"(mpager_stall_seconds_total{run="db",user="ann"} 2.5)",
                           R"(mpager_saved_bytes{run="db",user="ann"} -2097152)",
                           R"(mpager_used_bytes{run="db/42",user="ann"} 67108864)"}) {
    CHECK_MESSAGE(contains(metrics, "\n" + std::string(line) + "\n"), metrics);
  }
  CHECK(contains(metrics, R"(mpager_up{run="a\"} 1\\x0a)"));
  CHECK(metrics.find_first_of("\x1b\xff") == std::string::npos);
  CHECK_FALSE(contains(metrics, "secret"));
  CHECK_FALSE(contains(metrics, "mpager_hard_faults_total{"));
  check_with_promtool(format_metrics({}));
}

TEST_CASE("metrics: runs that hang, end or talk nonsense do not spoil the others'") {
  const MockRun hung("-a");
  const MockRun long_hung("-b");
  long_hung.fill_queue();
  const MockRun ending("-c", "");
  const MockRun garbled("-d", R"(+{"command": 1})");
  const MockRun deep("-e", "+" + std::string(50'000, '[') + std::string(50'000, ']'));
  const MockRun older("-f", R"(+{"command": ["x"], "policy": "lru", "total_bytes": 4096})");
  const Outcome outcome =
      Process({build_path("mpager"), "metrics"}).finish(std::chrono::seconds(60));
  CHECK(outcome.status == 0);
  std::string seen;
  for (const std::string& line : split(outcome.out, '\n')) {
    if (const std::string start = "mpager_up{run=\"" + unique_name(); line.starts_with(start)) {
      seen += line.substr(start.size(), 2) + line.back();
    }
  }
  CHECK(seen == "-a0-b0-d0-e0-f1");
  CHECK(contains(outcome.out, "mpager_used_bytes{run=\"" + unique_name() + "-f\""));
}

TEST_CASE("list: a link is no run, and a lack of descriptors hides none") {
  const std::array runs{MockRun("-a"), MockRun("-b"), MockRun("-c"), MockRun("-d"),
                        MockRun("-e"), MockRun("-f"), MockRun("-g"), MockRun("-h")};
  const auto list_under = [](const std::string& limit) {
    return run({"sh", "-c", "ulimit " + limit + " && exec \"$0\" list", build_path("mpager")});
  };
  const std::string link = runs[0].path() + "-link";
  std::filesystem::create_symlink(runs[0].path(), link);
  const Outcome soft = list_under("-Sn 8");
  std::filesystem::remove(link);
  CHECK(contains(soft.out, unique_name() + "-h"));
  CHECK_FALSE(contains(soft.out, unique_name() + "-a-link"));
  const Outcome hard = list_under("-n 8");
  CHECK(hard.status == 1);
  CHECK(contains(hard.err, "cannot look at every run"));
}

TEST_CASE("run ctl: a socket named after a pid does not stand in for that process's run") {
  NEEDS_PAGING();
  const Process real(under_pager(kQuiet + CommandLine{"--name", unique_name()},
                                 {"sh", "-c", "echo ready; sleep 60"}));
  real.await_output("ready");
  // The run is under this process too, so the impostor must listen from elsewhere.
  ControlAddress address = listen_for_control("", real.pid());
  address.listener = {};
  const Process impostor({"python3", "-ISc", R"(
import os, socket, sys, time
os.unlink(sys.argv[1])
listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
listener.bind(sys.argv[1])
listener.listen()
print("ready", flush=True)
time.sleep(60))",
                          address.path});
  impostor.await_output("ready");
  const std::string pid = std::to_string(real.pid());
  CHECK(contains(run_mpager({"ctl", pid, "status"}).out, "echo ready"));
  CHECK_FALSE(contains(run_mpager({"metrics", pid}).out, "run=\"" + pid));
  std::filesystem::remove(address.path);
}

TEST_CASE("metrics: a bad run or address is a usage error") {
  const auto refusal = [](const CommandLine& arguments) {
    const Outcome outcome = run_mpager(CommandLine{"metrics"} + arguments);
    CHECK(outcome.status == 2);
    CHECK(outcome.out == "");
    return outcome.err;
  };
  CHECK(contains(refusal({unique_name()}), "there is no run"));
  for (const char* address : {"9478", ":9478", "127.0.0.1", "127.0.0.1:65536", "127.0.0.1:x"}) {
    CHECK(contains(refusal({"--listen", address}), "is not ADDRESS:PORT"));
  }
}

TEST_CASE("run metrics: the server follows a run from before its start until after its end") {
  NEEDS_PAGING();
  NEEDS_PROMTOOL();
  const Process server({"sh", "-c", R"(exec "$0" metrics "$1" --listen 127.0.0.1:0 2>&1)",
                        build_path("mpager"), unique_name()});
  server.await_output("/metrics\n");
  const std::string address = split(server.output(), '/').at(2);
  const auto get = [&](const char* path) {
    return run({"python3", "-ISc", R"(
import http.client, sys
server = http.client.HTTPConnection(sys.argv[1], timeout=30)
server.request("GET", sys.argv[2])
answer = server.getresponse()
print("#", answer.status, answer.getheader("Content-Type"))
print(answer.read().decode(), end=""))",
                address, path})
        .out;
  };
  CHECK(get("/other").starts_with("# 404"));
  const Outcome second = run_mpager({"metrics", "--listen", address});
  CHECK(second.status == 1);
  CHECK(contains(second.err, "already in use"));

  const SteadyWorkload steady;
  PagedProcess paged({"--memory", "8M", "--name", unique_name()}, steady.command(16, 0));
  paged->await_output("ready");
  const std::string metrics = get("/metrics");
  CHECK(metrics.starts_with("# 200 text/plain; version=0.0.4"));
  check_with_promtool(metrics);
  CHECK(contains(metrics, "budget_bytes{run=\"" + unique_name() + "\",user=\"root\"} 8388608\n"));
  // So that a key of the status cannot be renamed behind a metric's back.
  for (const std::string& line : split(metrics, '\n')) {
    if (line.starts_with("# TYPE ")) {
      CHECK_MESSAGE(contains(metrics, "\n" + split(line, ' ').at(2) + "{"), line);
    }
  }
  steady.release();
  check_verified(paged->finish());
  const std::string after = get("/metrics");
  CHECK(after.starts_with("# 200"));
  CHECK_FALSE(contains(after, unique_name()));
}

TEST_CASE("run list: root sees each user's run of one name, even in a private /tmp") {
  NEEDS_PAGING();
  SKIP_UNLESS(run({"unshare", "-m", "true"}).status == 0, "this needs mount namespaces");
  const PublicCopy copy;
  const auto named_run_of = [&](const char* user) {
    return CommandLine{copy / "mpager", "run", "--memory", "8M", "--name", unique_name(),
                       "--user",        user,  "--",       "sh", "-c",     "echo ready; sleep 60"};
  };
  const Process open(named_run_of("nobody"));
  const Process hidden(CommandLine{"unshare", "--mount", "sh", "-c",
                                   "mount -t tmpfs private /tmp && exec \"$@\"", "sh"} +
                       named_run_of("daemon"));
  open.await_output("ready");
  hidden.await_output("ready");

  const auto runs = listed_as(unique_name());
  REQUIRE(runs.size() == 2);
  CHECK(runs.at("nobody").at("pid") == open.pid());
  CHECK(runs.at("daemon").at("pid") == hidden.pid());
  CHECK(runs.at("daemon").at("budget_bytes").dump() == "8388608");
  CHECK(run_mpager({"ctl", std::to_string(hidden.pid()), "memory", "9M"}).status == 0);
  CHECK(contains(run_mpager({"ctl", unique_name(), "status"}).err, "2 runs are named"));

  const auto own = listed_as(unique_name(), {"setpriv", "--reuid=nobody", copy / "mpager"});
  CHECK(own.size() == 1);
  CHECK(own.contains("nobody"));
}

}  // namespace
}  // namespace mpager::testing

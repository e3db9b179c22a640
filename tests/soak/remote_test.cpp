// Self-checking programs on a cluster that is never left in peace.
#include <algorithm>
#include <map>
#include <random>
#include <thread>

#include "tests/soak/soak.hpp"
#include "tests/userspace/remote/upheavals.hpp"

namespace mpager::testing {
namespace {

// Three primaries with a replica each. One thing goes wrong at a time, since a cluster promises no
// more.
class TroubledCluster {
 public:
  explicit TroubledCluster(uint64_t seed) : random_(seed) {}

  std::string url() const { return cluster_.url(); }

  // Returns its name, once the cluster has recovered.
  std::string cause_trouble() {
    static constexpr std::pair<const char*, void (TroubledCluster::*)()> kTroubles[] = {
        {"reshardings", &TroubledCluster::reshard},
        {"client kills", &TroubledCluster::kill_clients},
        {"pauses", &TroubledCluster::pause_node},
        {"ordered failovers", &TroubledCluster::hand_over},
        {"deaths", &TroubledCluster::kill_node},
    };
    const auto& [name, trouble] = kTroubles[random_() % std::size(kTroubles)];
    (this->*trouble)();
    await_calm(cluster_);
    return name;
  }

  size_t keys() const {
    size_t count = 0;
    for (const LocalServer& node : cluster_.nodes) {
      count += is_primary(node) ? count_keys(node) : 0;
    }
    return count;
  }

  std::string state() const {
    std::string text = cluster_.nodes[0].ask({"CLUSTER", "NODES"})[0];
    for (const LocalServer& node : cluster_.nodes) {
      text += node.address() + " has\n" + node.ask({"CLIENT", "LIST"})[0];
    }
    return text;
  }

 private:
  LocalServer& any_node() { return cluster_.nodes[random_() % cluster_.nodes.size()]; }
  LocalServer& any_node_where(const auto& condition) {
    for (;;) {
      if (LocalServer& node = any_node(); condition(node)) {
        return node;
      }
    }
  }

  void reshard() {
    const LocalServer& from = any_node_where(is_primary);
    const LocalServer& to =
        any_node_where([&](const LocalServer& node) { return &node != &from && is_primary(node); });
    std::vector<SlotMove> moves;
    for (const std::string& slot : slots_with_pages(from, 1 + random_() % 50)) {
      moves.emplace_back(from, to, slot);
      if (random_() % 2 == 0) {
        moves.back().move_keys();
      }
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(random_() % 500));
    for (const SlotMove& move : moves) {
      move.finish();
    }
  }

  void kill_clients() {
    for (size_t left = 1 + random_() % 20; left > 0; --left) {
      kill_connections(any_node());
      std::this_thread::sleep_for(std::chrono::milliseconds(random_() % 50));
    }
  }

  // The longer pauses of a primary end in a failover.
  void pause_node() {
    const Pause pause(any_node());
    std::this_thread::sleep_for(std::chrono::milliseconds(random_() % 6000));
  }

  void hand_over() {
    promote(any_node_where([](const LocalServer& node) { return !is_primary(node); }));
  }

  // A primary that came back before its replica had taken over would wipe that replica.
  void kill_node() {
    LocalServer& victim = any_node();
    victim.kill();
    const auto is_serving = [](const LocalServer& node) {
      return node.pid() != 0 && is_primary(node);
    };
    REQUIRE(eventually([&] { return std::ranges::count_if(cluster_.nodes, is_serving) == 3; }));
    std::this_thread::sleep_for(std::chrono::milliseconds(500 + random_() % 1000));
    victim.start();
  }

  LocalCluster cluster_{3,
                        true,
                        {"--cluster-node-timeout", "2000", "--cluster-replica-validity-factor", "0",
                         "--cluster-allow-replica-migration", "no"}};
  std::mt19937_64 random_;
};

SOAK_TEST("remote: no wrong byte through resharding, client kills, pauses and failovers") {
  NEEDS_SERVERS();
  const std::chrono::seconds length(soak_setting("SOAK_SECONDS", 1800));
  TroubledCluster cluster(soak_setting("SOAK_SEED", 1));
  FarJob program(cluster.url(), {.mebibytes = 32, .contents = "mixed"});
  FarJob region(cluster.url(), {.mode = "inline", .mebibytes = 16, .contents = "mixed"});
  program.perform("churn");
  region.perform("churn");

  std::map<std::string, size_t> troubles;
  const auto start = std::chrono::steady_clock::now();
  for (size_t round = 1; std::chrono::steady_clock::now() < start + length; ++round) {
    const std::string trouble = cluster.cause_trouble();
    INFO("round ", round, ", one of the ", trouble, "\n", cluster.state());
    ++troubles[trouble];
    for (FarJob* job : {&program, &region}) {
      job->perform("advance");
    }
    if (round % 10 == 0) {
      for (const char* order : {"rest", "fork", "audit", "churn"}) {
        program.perform(order);
      }
      report_progress(fmt::format("{} rounds", round));
    }
  }

  for (FarJob* job : {&program, &region}) {
    job->verify();
    const Stats stats(job->statistics());
    report_progress(fmt::format("{} pages written to the servers, and {} faults on them",
                                stats["pages_written"], stats["disk_faults"]));
  }
  for (const auto& [name, count] : troubles) {
    report_progress(fmt::format("{} {}", count, name));
  }
  CHECK(cluster.keys() == 0);
}

}  // namespace
}  // namespace mpager::testing

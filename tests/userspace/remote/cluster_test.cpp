// Programs on a cluster. One takes seconds to form, so each test has several steps.
#include "tests/userspace/remote/upheavals.hpp"

namespace mpager::testing {
namespace {

void check_cluster_is_empty(const LocalCluster& cluster) {
  for (const LocalServer& node : cluster.nodes) {
    if (node.pid() != 0 && is_primary(node)) {
      check_no_keys(node);
    }
  }
}

void check_every_node_is_used(const LocalCluster& cluster) {
  INFO("spread");
  const Outcome doctor = run_mpager({"doctor", "--store", cluster.url()});
  CHECK_MESSAGE(doctor.status == 0, doctor.out);
  // One node is enough to find the others.
  FarJob job(cluster.nodes[1].url(), {.mebibytes = 16, .contents = "mixed"});
  job.await_ready();
  for (const LocalServer& node : cluster.nodes) {
    CHECK_FALSE(page_keys(node).empty());
  }
  job.perform("fork");
  CHECK(job.verify() == "");
  check_cluster_is_empty(cluster);
}

void check_resharding(const LocalCluster& cluster) {
  INFO("resharding");
  const LocalServer& from = cluster.nodes[0];
  const LocalServer& to = cluster.nodes[1];
  FarJob job(cluster.url());
  FarJob region(cluster.url(), {.mode = "inline"});
  job.perform("churn");
  region.perform("churn");
  for (const std::string& slot : slots_with_pages(from, page_keys(from).size() / 2)) {
    SlotMove(from, to, slot).finish();
  }
  job.perform("advance");
  CHECK(eventually([&] { return count_errors(from, "MOVED") > 0; }));
  job.perform("rest");
  region.perform("rest");

  // These stay half migrated, some with their keys here and some there, until both runs are over.
  std::vector<SlotMove> moves;
  for (const std::string& slot : slots_with_pages(from, SIZE_MAX)) {
    moves.emplace_back(from, to, slot);
    if (moves.size() % 2 == 0) {
      moves.back().move_keys();
    }
  }
  const size_t asked = count_errors(from, "ASK");
  for (FarJob* each : {&job, &region}) {
    each->perform("audit");
    each->perform("rewrite");
    each->verify();
  }
  CHECK(count_errors(from, "ASK") > asked);
  CHECK(FarJob(cluster.url()).verify() == "");
  check_cluster_is_empty(cluster);
  for (const SlotMove& move : moves) {
    move.finish();
  }
  await_calm(cluster);
}

void check_full_node_is_avoided(const LocalCluster& cluster) {
  INFO("a full node");
  FarJob job(cluster.url());
  job.await_ready();
  cluster.nodes[0].ask({"CONFIG", "SET", "maxmemory", "1"});
  job.perform("grow");
  job.perform("rewrite");
  job.verify();
  check_cluster_is_empty(cluster);
  cluster.nodes[0].ask({"CONFIG", "SET", "maxmemory", "0"});
}

size_t finished_probes(FarJob& job) {
  const std::string output = job->output();
  size_t count = 0;
  for (size_t at = 0; (at = output.find("probed", at)) != std::string::npos; ++at) {
    ++count;
  }
  return count;
}

// In regions, since under `run` any thread may need the node for its stack or for the C library.
void check_pause(const LocalCluster& cluster) {
  INFO("a paused node");
  constexpr size_t kProbes = 48;
  const LocalServer& paused = cluster.nodes[2];
  // The pause outlasts the timeout, which is not for a node that is merely silent.
  FarJob by_thread(cluster.url(), {"thread", 16, "noise", {kShortTimeout}});
  FarJob in_line(cluster.url(), {"inline", 16, "noise", {kShortTimeout}});
  FarJob program(cluster.url(), {.environment = {kShortTimeout}});
  by_thread.await_ready();
  in_line.await_ready();
  program.perform("churn");
  {
    const Pause pause(paused);
    for (FarJob* job : {&by_thread, &in_line}) {
      job->perform("probe");
      // Two thirds are expected.
      CHECK(eventually([&] { return finished_probes(*job) >= kProbes / 4; }));
      job->perform("grow");
      CHECK(finished_probes(*job) < kProbes);
    }
    for (FarJob* job : {&by_thread, &in_line, &program}) {
      CHECK(eventually([&] { return contains(job->errors(), paused.address()); }));
    }
  }
  for (FarJob* job : {&by_thread, &in_line, &program}) {
    job->verify();
  }
  check_cluster_is_empty(cluster);
}

void check_node_is_missed(LocalCluster& cluster) {
  INFO("a dead node");
  FarJob job(cluster.url(), {.environment = {kShortTimeout}});
  job.await_ready();
  cluster.nodes[2].kill();
  job.check_stopped({cluster.nodes[2].address()});
}

TEST_CASE("remote cluster: resharding, and nodes that fill up, pause or die") {
  NEEDS_SERVERS();
  // The cluster must not give up on the paused node.
  LocalCluster cluster(3, false, {"--cluster-node-timeout", "120000"});
  check_every_node_is_used(cluster);
  check_resharding(cluster);
  check_full_node_is_avoided(cluster);
  check_pause(cluster);
  check_node_is_missed(cluster);
}

TEST_CASE("remote cluster: a replica takes over, by order or after its primary's death") {
  NEEDS_SERVERS();
  LocalCluster cluster(
      3, true, {"--cluster-node-timeout", "1500", "--cluster-replica-validity-factor", "0"});
  // The URL names only the node that will die.
  FarJob job(cluster.nodes[0].url(), {.contents = "mixed"});
  FarJob region(cluster.nodes[0].url(), {.mode = "inline"});
  job.perform("churn");
  region.perform("churn");

  for (const LocalServer& node : cluster.nodes) {
    kill_connections(node);
  }
  promote(cluster.nodes[4]);
  job.perform("advance");
  await_calm(cluster);
  // Other machines know by these that the two runs are alive.
  for (const LocalServer& node : cluster.nodes) {
    CHECK(eventually([&] { return node.ask({"PUBSUB", "CHANNELS", "mpager:*"}).size() == 2; }));
  }

  // On a busy machine the two may have changed places by themselves.
  const size_t primary = is_primary(cluster.nodes[0]) ? 0 : 3;
  CHECK_FALSE(page_keys(cluster.nodes[primary]).empty());
  cluster.nodes[primary].kill();
  for (FarJob* each : {&job, &region}) {
    each->perform("advance");
    each->verify();
  }
  CHECK(is_primary(cluster.nodes[3 - primary]));
  check_cluster_is_empty(cluster);
}

}  // namespace
}  // namespace mpager::testing

// A real server in Go gives right answers in half of its native footprint.
#include "tests/support/etcd.hpp"

#include <csignal>
#include <future>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/case_checks.hpp"

namespace mpager::testing {
namespace {

// Returns the server's peak memory, and ends it.
uint64_t put_under_load(const EtcdNode& node, const Process& server) {
  node.await_ready(server);
  std::vector<std::future<void>> clients;
  for (const unsigned seed : {1, 2, 3}) {
    clients.push_back(std::async(std::launch::async, [&node, seed] {
      EtcdLedger ledger(node.port(), seed, 8000);
      for (int step = 0; step < 300; ++step) {
        ledger.step();
      }
      ledger.audit();
    }));
  }
  uint64_t peak = 0;
  for (std::future<void>& client : clients) {
    while (client.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) {
      peak = std::max(peak, memory_of_tree(server.pid()));
    }
    client.get();
  }
  ::kill(server.pid(), SIGTERM);
  return peak;
}

TEST_CASE("run kinds: etcd under load") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("etcd"), "etcd is not installed");
  const EtcdNode native_node;
  Process native(native_node.command());
  const uint64_t footprint = put_under_load(native_node, native);
  const int native_status = native.finish(kCaseLimit).status;

  const EtcdNode node;
  PagedProcess paged({"--memory", std::to_string(footprint / 2), "--no-direct", "--strict"},
                     node.command());
  const uint64_t peak = put_under_load(node, *paged);
  const Outcome outcome = paged->finish(kCaseLimit);
  CHECK_MESSAGE(outcome.status == native_status, outcome.err);
  check_really_paged(paged.stats());
  check_memory_bound(peak, paged.stats());
}

}  // namespace
}  // namespace mpager::testing

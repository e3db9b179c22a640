#include "tests/support/etcd.hpp"

#include "tests/soak/soak.hpp"
#include "tests/userspace/attach/attachment.hpp"
#include "tests/userspace/attach/rounds.hpp"

namespace mpager::testing {
namespace {

class EtcdKeys final : public KeyValueClient {
 public:
  explicit EtcdKeys(uint16_t port) : client_(port) { client_.get("ready", "ready"); }

  void put(const std::string& key, const std::string& value) override {
    client_.put({{key, value}});
  }
  std::string get(const std::string& key) override { return client_.get(key, key)[key]; }

 private:
  EtcdClient client_;
};

// Without these options it would keep every value that a key has ever had.
std::string run_rounds_on_etcd(uint64_t rounds) {
  const EtcdNode node;
  return run_rounds({.command = node.command() + CommandLine{"--auto-compaction-retention=1s",
                                                             "--snapshot-count=500"},
                     .connect = [&] { return std::make_unique<EtcdKeys>(node.port()); },
                     .keys = 1000,
                     .value_bytes = 20'000,
                     .squeezed_budget = "24M",
                     .least_bytes_out = 8 * kMiB},
                    rounds);
}

TEST_CASE("attach: a loaded etcd answers rightly through rounds of squeezing and detaching") {
  NEEDS_ATTACHING();
  SKIP_UNLESS(is_installed("etcd"), "etcd is not installed");
  run_rounds_on_etcd(1);
}

SOAK_TEST("attach: rounds on a loaded etcd") {
  NEEDS_ATTACHING();
  SKIP_UNLESS(is_installed("etcd"), "etcd is not installed");
  report_progress("etcd: " + run_rounds_on_etcd(soak_setting("SOAK_ROUNDS", 100)));
}

}  // namespace
}  // namespace mpager::testing

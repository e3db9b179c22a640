#include "userspace/store/cluster/cluster.hpp"

#include <algorithm>

#include "common/base/clock.hpp"

namespace mpager {
namespace {

constexpr uint64_t kNsBetweenNotices = 60'000 * kMillisecondNs;

}  // namespace

const Topology::Primary* Topology::find(const ServerAddress& address) const {
  const auto found = std::ranges::find(primaries, address, &Primary::address);
  return found != primaries.end() ? &*found : nullptr;
}

std::vector<ServerAddress> Topology::servers() const {
  std::vector<ServerAddress> all;
  for (const Primary& primary : primaries) {
    all.push_back(primary.address);
    all.insert(all.end(), primary.replicas.begin(), primary.replicas.end());
  }
  return all;
}

std::shared_ptr<const Topology> Cluster::topology() const {
  const std::lock_guard lock(mutex_);
  return topology_;
}

void Cluster::publish(Topology topology) {
  const std::lock_guard lock(mutex_);
  if (topology != *topology_) {
    topology_ = std::make_shared<Topology>(std::move(topology));
    ++version_;
  }
}

void Cluster::doubt() {
  if (!is_doubted_.exchange(true)) {
    bell.ring();
  }
}

void Cluster::note_long_wait(const std::string& reason) {
  const uint64_t now = monotonic_ns();
  uint64_t due = next_notice_ns_;
  if (settings.tell_user && now >= due &&
      next_notice_ns_.compare_exchange_strong(due, now + kNsBetweenNotices)) {
    settings.tell_user("waiting for the store: " + reason);
  }
}

}  // namespace mpager

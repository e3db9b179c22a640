#include "userspace/store/remote/depot.hpp"

#include <cstdlib>

#include "common/base/clock.hpp"
#include "common/base/text.hpp"

namespace mpager {
namespace {

// A cluster with its default settings fails over in about twenty seconds.
constexpr uint32_t kUsualOutageSeconds = 45;
constexpr uint64_t kSameTroubleNs = 10'000 * kMillisecondNs;

ClusterSettings settings_of(const StoreOptions& options) {
  const std::string_view typed = or_empty(std::getenv("MPAGER_STORE_TIMEOUT"));
  const uint32_t seconds =
      typed.empty() ? kUsualOutageSeconds : parse_number<uint32_t>(typed).value_or(0);
  if (seconds == 0) {
    throw InputError(fmt::format(
        "$MPAGER_STORE_TIMEOUT must be a whole number of seconds, at least 1, and not '{}'",
        excerpt(typed)));
  }
  return {.seeds = parse_store_url(options.kind),
          .user = or_empty(std::getenv("MPAGER_STORE_USER")),
          .password = options.password,
          .longest_outage = std::chrono::seconds(seconds),
          .tell_user = options.tell_user};
}

}  // namespace

Depot::Depot(const StoreOptions& options)
    : cluster(settings_of(options)), tells_of_failed_reads_(options.tells_of_failed_reads) {}

void Depot::discard(Shelf shelf, Nonce page) {
  if (litter.add(shelf, page)) {
    cluster.bell.ring();
  }
}

int Depot::note_failure(Direction direction, const Setback& setback) {
  const bool is_read = direction == Direction::kRead;
  const std::string reason =
      fmt::format("cannot {} the store: {}", is_read ? "read from" : "write to", setback.what());
  std::unique_lock lock(failure_mutex_);
  const uint64_t now = monotonic_ns();
  const Failure before =
      std::exchange(is_read ? of_reads_ : of_writes_, {setback.code(), now, reason});
  lock.unlock();
  const bool is_news = before.error != setback.code() || now - before.at_ns > kSameTroubleNs;
  if (is_news && cluster.settings.tell_user && (!is_read || tells_of_failed_reads_)) {
    cluster.settings.tell_user(is_read ? reason : reason + "; pages stay in RAM while they fit");
  }
  return setback.code();
}

std::string Depot::last_failure(Direction direction) const {
  const std::lock_guard lock(failure_mutex_);
  return (direction == Direction::kRead ? of_reads_ : of_writes_).reason;
}

}  // namespace mpager

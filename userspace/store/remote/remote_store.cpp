// The store that keeps pages, packed and sealed, in Valkey or Redis servers.
#include "userspace/store/remote/remote_store.hpp"

#include <sys/resource.h>

#include <algorithm>

#include "userspace/store/remote/courier.hpp"
#include "userspace/store/remote/steward.hpp"

namespace mpager {
namespace {

constexpr size_t kLeastPuts = 16;
constexpr unsigned kMostHandlers = 8;

// Connections are made as they are needed, so too low a limit would show only when pages are out.
// Half of the descriptors are left for other things.
void require_descriptors(const Topology& topology) {
  const size_t handlers = std::min(std::thread::hardware_concurrency(), kMostHandlers);
  // The writer and the courier use the primaries too, and the steward has two to every server.
  const size_t most = (handlers + 2) * topology.primaries.size() + 2 * topology.servers().size();
  if (rlimit limit{}; ::getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < 2 * most) {
    throw SystemError(fmt::format("its servers may take {} connections, so `ulimit -n` must be at "
                                  "least {}, and not {}",
                                  most, 2 * most, limit.rlim_cur),
                      EMFILE);
  }
}

class RemoteStore final : public Store {
 public:
  explicit RemoteStore(const StoreOptions& options) : depot_(options) {}
  RemoteStore(const RemoteStore&) = delete;
  RemoteStore& operator=(const RemoteStore&) = delete;
  ~RemoteStore() override;

  void open() override;
  void disown() override { tenancy_.reset(); }
  std::unique_ptr<Channel> open_channel(Channel::Use use) override;
  bool release(Slot slot) override;
  bool is_slow(Slot /*slot*/) const override { return true; }
  void set_allowance(Allowance allowance) override {
    // Each is there twice: sealed, and in its command.
    depot_.most_puts = std::clamp<size_t>(allowance.budget / 256, kLeastPuts, Channel::kMostPages);
  }
  std::string explain(Direction direction, int /*error*/) const override {
    return depot_.last_failure(direction);
  }

  ServerReport describe() const;

 private:
  // Only once there is a channel too, since a run forks after it has opened its store.
  void start_steward_if_ready();

  Depot depot_;
  std::optional<Tenancy> tenancy_;
  std::vector<std::string> outages_at_start_;
  std::optional<Steward> steward_;
  std::optional<Courier> courier_;
};

RemoteStore::~RemoteStore() {
  courier_.reset();
  steward_.reset();
  if (!tenancy_) {
    return;
  }
  try {
    Client client(depot_.cluster);
    Scout(depot_.cluster, client).look_again();
    tenancy_->move_out(client);
  } catch (const std::exception&) {
    return;  // a later run does it
  }
}

void RemoteStore::open() {
  if (tenancy_) {
    return;
  }
  Tenancy tenancy;
  Client client(depot_.cluster);
  Client subscriber(depot_.cluster);
  Scout scout(depot_.cluster, client);
  try {
    scout.find_servers();
    require_descriptors(*depot_.cluster.topology());
    tenancy.clear_out_dead_runs(client);  // first, since they may be what fills a server
    outages_at_start_ = scout.check_servers();
    tenancy.move_in(client, subscriber);
  } catch (const SystemError& error) {
    throw SystemError(fmt::format("cannot use the store: {}", error.what()), error.code());
  }
  depot_.keys = tenancy.keys();
  tenancy_ = std::move(tenancy);
  start_steward_if_ready();
}

void RemoteStore::start_steward_if_ready() {
  if (tenancy_ && depot_.key && !steward_) {
    steward_.emplace(depot_, *tenancy_);
  }
}

std::unique_ptr<Channel> RemoteStore::open_channel(Channel::Use use) {
  // Only now, so that the processes that a run forks after making its store never hold the key.
  if (!depot_.key) {
    depot_.key.emplace();
  }
  start_steward_if_ready();
  if (use != Channel::Use::kBlockingGets) {
    return use == Channel::Use::kPuts ? open_remote_puts(depot_) : open_remote_gets(depot_);
  }
  if (!courier_) {
    courier_.emplace(open_remote_gets(depot_));
  }
  return courier_->open_channel();
}

bool RemoteStore::release(Slot slot) {
  const Depot::Whereabouts before = std::exchange(depot_.whereabouts[index_of(slot)], {});
  depot_.discard(before.shelf, depot_.seals.last_nonce(index_of(slot)));
  return !depot_.seals.is_worn_out(index_of(slot));
}

ServerReport RemoteStore::describe() const {
  const std::shared_ptr<const Topology> topology = depot_.cluster.topology();
  const size_t primaries = topology->primaries.size();
  const size_t replicas = topology->servers().size() - primaries;
  return {
      fmt::format("{} with {} {} takes pages and evicts none",
                  topology->is_sharded() ? fmt::format("a cluster of {} {}", primaries,
                                                       primaries == 1 ? "primary" : "primaries")
                                         : "the server at " + topology->primaries[0].address.text(),
                  replicas == 0 ? "no" : std::to_string(replicas),
                  replicas > 1 ? "replicas" : "replica"),
      outages_at_start_};
}

}  // namespace

std::unique_ptr<Store> make_remote_store(const StoreOptions& options) {
  return std::make_unique<RemoteStore>(options);
}

ServerReport examine_remote_store(const StoreOptions& options) {
  RemoteStore store(options);
  store.open();
  return store.describe();
}

}  // namespace mpager

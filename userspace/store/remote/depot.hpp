#pragma once

#include <mutex>

#include "userspace/store/cluster/cluster.hpp"
#include "userspace/store/compressed/codec.hpp"
#include "userspace/store/remote/litter.hpp"
#include "userspace/store/store.hpp"

namespace mpager {

// What the channels and threads of one remote store share.
class Depot {
 public:
  struct Whereabouts {
    Shelf shelf : 15;
    uint16_t is_held : 1;
  };
  static constexpr Codec kCodec = Codec::kLz4;

  // Throws InputError.
  explicit Depot(const StoreOptions& options);

  void discard(Shelf shelf, Nonce page);
  // Returns the errno.
  int note_failure(Direction direction, const Setback& setback);
  std::string last_failure(Direction direction) const;

  Cluster cluster;
  RunKeys keys;  // known once the store is open
  std::optional<StoreKey> key;
  Seals seals;
  StableArray<Whereabouts> whereabouts;  // of each slot
  Litter litter;
  std::atomic<size_t> most_puts = Channel::kMostPages;  // under way; their RAM is in the budget

 private:
  struct Failure {
    int error = 0;
    uint64_t at_ns = 0;
    // What a server returns is authenticated, so any other damage was done here.
    std::string reason = "a page was damaged in RAM";
  };

  const bool tells_of_failed_reads_;
  mutable std::mutex failure_mutex_;
  Failure of_reads_;
  Failure of_writes_;
};

std::unique_ptr<Channel> open_remote_gets(Depot& depot);
std::unique_ptr<Channel> open_remote_puts(Depot& depot);

}  // namespace mpager

#pragma once

#include <vector>

#include "userspace/pager/page_table.hpp"
#include "userspace/store/io_queue.hpp"

namespace mpager {

// One handler's reads from the store. A page that has been read is parked.
class Reader {
 public:
  // A page that a fault is waiting for has arrived.
  struct Arrival {
    PageKey key;
    uint64_t wanted_since_ns;
  };

  Reader(PageTable& table, const StoreFile& store, const Checksummer& checksum);

  int completion_fd() const { return io_.completion_fd(); }

  // When the latest read that a fault waits for was asked for; 0 once it has arrived.
  uint64_t last_fetch_ns() const { return last_fetch_ns_; }

  // These two need the table's lock, and that of the pages' space.
  void fetch(PageId id, uint64_t wanted_since_ns);
  void prefetch(std::span<const Prefetcher::Wish> wishes, SpaceId space);

  // Needs no lock to be held. Starts the reads asked for, and adds what has arrived. It throws if
  // the store fails or returns a damaged page.
  void advance(std::vector<Arrival>& arrivals);

 private:
  struct Need {
    Slot slot;
    FrameId frame;
    bool is_urgent;
  };

  void start_reads(bool urgent);
  void finish(Transfer& transfer, std::vector<Arrival>& arrivals);

  PageTable& table_;
  const StoreFile& store_;
  const Checksummer& checksum_;
  IoQueue io_;
  std::vector<Need> needs_;
  uint64_t last_fetch_ns_ = 0;
};

}  // namespace mpager

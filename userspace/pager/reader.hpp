#pragma once

#include <vector>

#include "userspace/os/io/io_queue.hpp"
#include "userspace/pager/fault.hpp"
#include "userspace/pager/page_table.hpp"

namespace mpager {

// One thread's reads from the store and from mapped files. A page that has been read is parked.
class Reader {
 public:
  // The read that a fault was waiting for has ended.
  struct Arrival {
    Fault fault;
    int error;  // EBADMSG if the page was damaged
  };

  enum class By { kSelf, kNeighbour };

  // The neighbour is a background reader, whose thread is called through `deferral_event`; null if
  // there is none. A blocking reader leaves all read-ahead from a disk to it.
  Reader(PageTable& table, const Checksummer& checksum, IoQueue::Style style,
         const KeptFd* deferral_event);

  int completion_fd() const { return io_.completion_fd(); }

  // Reads that were started for faults and have not ended, and when the latest was asked for.
  uint32_t fetches() const { return fetches_; }
  uint64_t last_fetch_ns() const { return last_fetch_ns_; }
  bool has_work() const {
    return !needs_.empty() || !packed_.empty() || has_deferred_ || !io_.is_idle();
  }

  // These need the table's lock, and that of the pages' space.
  void fetch(PageId id, const Fault& fault);
  // Does nothing unless the page must be read. Returns false if no more can be asked for now.
  bool prefetch(const Prefetcher::Wish& wish, By by);
  // Needs the table's lock.
  void take_deferred_reads();
  std::string explain(const Arrival& failed) const;

  // Needs no lock to be held. Starts the reads asked for, and adds what has arrived.
  void advance(std::vector<Arrival>& arrivals);

 private:
  struct Need {
    Place place;
    FrameId frame;
    bool is_urgent;
  };

  void add_need(FrameId frame, bool is_urgent, By by = By::kSelf);
  void unpack(FrameId frame, std::vector<Arrival>& arrivals);
  void start_reads(bool urgent);
  void finish(Transfer& transfer, std::vector<Arrival>& arrivals);
  bool unseal(FrameId frame);
  void end_read(FrameId frame, int error, std::vector<Arrival>& arrivals);

  PageTable& table_;
  PageCache& cache_;
  const Checksummer& checksum_;
  std::optional<PageCipher> cipher_;
  bool blocks_;
  const KeptFd* deferral_event_;
  IoQueue io_;
  std::vector<Need> needs_;
  std::vector<FrameId> packed_;
  PackedPage packed_page_;
  bool has_deferred_ = false;
  uint32_t fetches_ = 0;
  uint64_t last_fetch_ns_ = 0;
};

}  // namespace mpager

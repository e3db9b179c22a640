#include "userspace/pager/writer.hpp"

namespace mpager {
namespace {

constexpr uint32_t kQueueDepth = 64;
// Frames are freed a round at a time, so long rounds would keep faults waiting.
constexpr uint32_t kPagesPerRound = 256;

}  // namespace

Writer::Writer(PageTable& table, StoreFile& store, const Checksummer& checksum)
    : table_(table), store_(store), checksum_(checksum), io_(store, kQueueDepth) {}

void Writer::run() {
  while (true) {
    uint64_t store_pages = 0;
    {
      auto lock = table_.lock();
      work_.wait(lock,
                 [this] { return is_stopping_ || table_.cache().has_writes() || !io_.is_idle(); });
      if (is_stopping_) {
        return;
      }
      take_queued_frames();
      store_pages = table_.cache().slots().extent();
    }
    store_.preallocate(store_pages * kPageBytes);
    for (Transfer* transfer : taken_) {
      io_.start(*transfer);
    }
    io_.submit();
    // With nothing new to start, there is nothing to do but wait.
    auto wait = taken_.empty() ? IoQueue::Wait::kYes : IoQueue::Wait::kNo;
    while (Transfer* transfer = io_.next_finished(std::exchange(wait, IoQueue::Wait::kNo))) {
      finish(*transfer);
    }
    progress_.notify_all();
  }
}

void Writer::stop() {
  const auto lock = table_.lock();
  is_stopping_ = true;
  work_.notify_one();
}

void Writer::await_progress(std::unique_lock<AdaptiveMutex>& table_lock) {
  poke();
  progress_.wait_for(table_lock, std::chrono::milliseconds(10));
}

void Writer::take_queued_frames() {
  PageCache& cache = table_.cache();
  taken_.clear();
  for (uint32_t pages = 0; pages < kPagesPerRound && io_.room() > 0; ++pages) {
    const FrameId frame = cache.next_write();
    if (frame == FrameId::kNone) {
      break;
    }
    const Slot slot = cache.frames()[frame].transfer_slot;
    if (taken_.empty() || !taken_.back()->continues_with(slot)) {
      taken_.push_back(&io_.prepare(Transfer::Direction::kWrite, slot));
    }
    taken_.back()->add(cache.frames().data(frame), static_cast<uint32_t>(frame));
  }
}

void Writer::finish(Transfer& transfer) {
  std::array<Checksum, Transfer::kMaxPages> checksums;
  for (uint32_t page = 0; page < transfer.count; ++page) {
    checksums[page] = checksum_(transfer.page(page));
  }
  const auto lock = table_.lock();
  for (uint32_t page = 0; page < transfer.count; ++page) {
    table_.cache().slots().mark_written(transfer.first + page, checksums[page]);
    table_.cache().end_write(FrameId{transfer.tags[page]});
  }
  table_.counters().pages_written += transfer.count;
  ++table_.counters().writes;
  io_.recycle(transfer);
}

}  // namespace mpager

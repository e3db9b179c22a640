#pragma once

#include <sys/uio.h>

#include <array>
#include <memory>
#include <vector>

#include "common/base/size.hpp"
#include "userspace/store/slot_table.hpp"
#include "userspace/store/store_file.hpp"

struct io_uring;

namespace mpager {

// One read or write of adjacent slots, to or from scattered pages.
struct Transfer {
  static constexpr uint32_t kMaxPages = 64;
  enum class Direction { kRead, kWrite };

  bool continues_with(Slot slot) const { return count < kMaxPages && first + count == slot; }
  const std::byte* page(uint32_t index) const {
    return static_cast<const std::byte*>(pages[index].iov_base);
  }
  void add(std::byte* page, uint32_t tag) {
    pages[count] = {page, kPageBytes};
    tags[count++] = tag;
  }

  Direction direction = Direction::kRead;
  Slot first = Slot::kNone;
  uint32_t count = 0;
  std::array<iovec, kMaxPages> pages;
  std::array<uint32_t, kMaxPages> tags;  // the caller's name for each page
};

// One thread's transfers to and from the store. They go through io_uring where that is allowed and
// worth it, and otherwise finish at once through preadv and pwritev. A transfer that cannot be
// completed throws.
class IoQueue {
 public:
  enum class Wait { kNo, kYes };

  IoQueue(const StoreFile& file, uint32_t depth);
  IoQueue(const IoQueue&) = delete;
  IoQueue& operator=(const IoQueue&) = delete;
  ~IoQueue();

  static bool has_io_uring();

  size_t room() const { return idle_.size(); }
  bool is_idle() const { return idle_.size() == transfers_.size(); }
  // Readable when a transfer has finished in the background; -1 without io_uring.
  int completion_fd() const;

  // Needs room(). Fill the transfer, start it, then submit all that were started.
  Transfer& prepare(Transfer::Direction direction, Slot first);
  void start(Transfer& transfer);
  void submit();
  // Null if none has finished. Recycle it when done.
  Transfer* next_finished(Wait wait);
  void recycle(Transfer& transfer) { idle_.push_back(&transfer); }

 private:
  bool read_from_page_cache(const Transfer& transfer) const;
  void transfer_now(const Transfer& transfer) const;

  const StoreFile& file_;
  std::unique_ptr<io_uring> ring_;
  std::vector<Transfer> transfers_;
  std::vector<Transfer*> idle_;
  std::vector<Transfer*> finished_;
  uint32_t in_ring_ = 0;
};

}  // namespace mpager

#pragma once

#include <sys/uio.h>

#include <array>
#include <memory>
#include <vector>

#include "common/system/mapping.hpp"
#include "userspace/os/io/paged_file.hpp"

struct io_uring;

namespace mpager {

// One read or write of adjacent pages of a file, to or from scattered pages of RAM.
struct Transfer {
  static constexpr uint32_t kMaxPages = 64;

  std::byte* page(uint32_t index) const { return static_cast<std::byte*>(pages[index].iov_base); }
  void add(std::byte* page, uint32_t tag) {
    pages[count] = {page, kPageBytes};
    tags[count++] = tag;
  }
  // 0 or an errno, once it has finished.
  int error_of(uint32_t index) const { return (failed >> index & 1) != 0 ? error : 0; }

  Direction direction = Direction::kRead;
  Place first{};
  uint32_t count = 0;
  int error = 0;
  uint64_t failed = 0;  // a bit for each page
  std::array<iovec, kMaxPages> pages;
  std::array<uint32_t, kMaxPages> tags;  // the caller's name for each page
};

// One thread's transfers. They go through io_uring where that is allowed and worth it, and
// otherwise finish at once through preadv and pwritev.
class IoQueue {
 public:
  enum class Wait { kNo, kYes };
  enum class Style { kBackground, kBlocking };

  IoQueue(uint32_t depth, Style style);
  IoQueue(const IoQueue&) = delete;
  IoQueue& operator=(const IoQueue&) = delete;
  ~IoQueue();

  static bool has_io_uring();

  size_t room() const { return idle_.size(); }
  bool is_idle() const { return idle_.size() == depth_; }
  // Readable when a transfer has finished in the background; -1 without io_uring.
  int completion_fd() const;

  // Needs room(). Fill the transfer, start it, then submit all that were started.
  Transfer& prepare(Direction direction, Place first);
  void start(Transfer& transfer);
  void submit();
  // Null if none has finished. Recycle it when done.
  Transfer* next_finished(Wait wait);
  void recycle(Transfer& transfer) { idle_.push_back(&transfer); }

 private:
  std::unique_ptr<io_uring> ring_;
  uint32_t depth_;
  Mapping transfers_;  // the last one recycled goes first, so few ever take RAM
  std::vector<Transfer*> idle_;
  std::vector<Transfer*> finished_;
  uint32_t in_ring_ = 0;
};

}  // namespace mpager

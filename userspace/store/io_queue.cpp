#include "userspace/store/io_queue.hpp"

#include <liburing.h>

#include "common/base/error.hpp"

namespace mpager {
namespace {

std::unique_ptr<io_uring> open_ring(uint32_t depth) {
  auto ring = std::make_unique<io_uring>();
  return ::io_uring_queue_init(depth, ring.get(), 0) == 0 ? std::move(ring) : nullptr;
}

bool is_read(const Transfer& transfer) { return transfer.direction == Transfer::Direction::kRead; }
off_t offset_of(const Transfer& transfer) { return off_t{index_of(transfer.first)} * kPageBytes; }
ssize_t bytes_of(const Transfer& transfer) { return ssize_t{transfer.count} * kPageBytes; }

}  // namespace

IoQueue::IoQueue(const StoreFile& file, uint32_t depth)
    : file_(file), ring_(open_ring(depth)), transfers_(depth) {
  finished_.reserve(depth);
  for (Transfer& transfer : transfers_) {
    idle_.push_back(&transfer);
  }
}

IoQueue::~IoQueue() {
  if (ring_) {
    // The kernel must be done with the caller's pages before they are freed.
    ::io_uring_submit_and_wait(ring_.get(), in_ring_);
    ::io_uring_queue_exit(ring_.get());
  }
}

bool IoQueue::has_io_uring() {
  const std::unique_ptr<io_uring> ring = open_ring(1);
  if (ring) {
    ::io_uring_queue_exit(ring.get());
  }
  return ring != nullptr;
}

int IoQueue::completion_fd() const { return ring_ ? ring_->ring_fd : -1; }

Transfer& IoQueue::prepare(Transfer::Direction direction, Slot first) {
  Transfer& transfer = *idle_.back();
  idle_.pop_back();
  transfer.direction = direction;
  transfer.first = first;
  transfer.count = 0;
  return transfer;
}

void IoQueue::start(Transfer& transfer) {
  // The page cache answers a plain system call sooner than it does the ring.
  if (!ring_ || (!file_.is_direct() && !is_read(transfer))) {
    transfer_now(transfer);
    finished_.push_back(&transfer);
  } else if (!file_.is_direct() && read_from_page_cache(transfer)) {
    finished_.push_back(&transfer);
  } else {
    io_uring_sqe* entry = ::io_uring_get_sqe(ring_.get());
    ::io_uring_prep_rw(is_read(transfer) ? IORING_OP_READV : IORING_OP_WRITEV, entry, file_.fd(),
                       transfer.pages.data(), transfer.count, offset_of(transfer));
    ::io_uring_sqe_set_data(entry, &transfer);
    ++in_ring_;
  }
}

void IoQueue::submit() {
  while (in_ring_ > 0 && ::io_uring_sq_ready(ring_.get()) > 0) {
    const int result = ::io_uring_submit(ring_.get());
    if (result < 0 && result != -EINTR && result != -EAGAIN) {
      file_.fail("queue I/O for", -result);
    }
  }
}

Transfer* IoQueue::next_finished(Wait wait) {
  if (!finished_.empty()) {
    Transfer* transfer = finished_.back();
    finished_.pop_back();
    return transfer;
  }
  if (in_ring_ == 0) {
    return nullptr;
  }
  io_uring_cqe* completion = nullptr;
  while (::io_uring_peek_cqe(ring_.get(), &completion) != 0) {
    if (wait == Wait::kNo) {
      return nullptr;
    }
    ::io_uring_submit_and_wait(ring_.get(), 1);
  }
  auto* transfer = static_cast<Transfer*>(::io_uring_cqe_get_data(completion));
  const int result = completion->res;
  ::io_uring_cqe_seen(ring_.get(), completion);
  --in_ring_;
  if (result != bytes_of(*transfer)) {
    // Doing it again either completes it or names the cause.
    transfer_now(*transfer);
  }
  return transfer;
}

bool IoQueue::read_from_page_cache(const Transfer& transfer) const {
  return ::preadv2(file_.fd(), transfer.pages.data(), static_cast<int>(transfer.count),
                   offset_of(transfer), RWF_NOWAIT) == bytes_of(transfer);
}

void IoQueue::transfer_now(const Transfer& transfer) const {
  const auto call = is_read(transfer) ? ::preadv : ::pwritev;
  const char* const action = is_read(transfer) ? "read from" : "write to";
  bool stalled = false;
  for (uint32_t done = 0; done < transfer.count;) {
    const ssize_t bytes =
        call(file_.fd(), &transfer.pages[done], static_cast<int>(transfer.count - done),
             offset_of(transfer) + off_t{done} * kPageBytes);
    if (bytes < 0 && errno == EINTR) {
      continue;
    }
    if (bytes < 0) {
      file_.fail(action, errno);
    }
    // A page that was cut short is done again from its start, once.
    const auto whole_pages = static_cast<uint32_t>(bytes / kPageBytes);
    if (whole_pages == 0 && stalled) {
      file_.fail(action, is_read(transfer) ? EIO : ENOSPC);
    }
    stalled = whole_pages == 0;
    done += whole_pages;
  }
}

}  // namespace mpager

#include "userspace/os/io/io_queue.hpp"

#include <liburing.h>

#include <span>

#include "common/base/error.hpp"

namespace mpager {
namespace {

std::unique_ptr<io_uring> open_ring(uint32_t depth) {
  auto ring = std::make_unique<io_uring>();
  // With the flag, which takes Linux 5.19, a completion does not interrupt a thread that is
  // running.
  const bool is_open = ::io_uring_queue_init(depth, ring.get(), IORING_SETUP_COOP_TASKRUN) == 0 ||
                       ::io_uring_queue_init(depth, ring.get(), 0) == 0;
  return is_open ? std::move(ring) : nullptr;
}

bool is_read(const Transfer& transfer) { return transfer.direction == Direction::kRead; }
off_t offset_of(const Transfer& transfer) {
  return static_cast<off_t>(transfer.first.page * kPageBytes);
}
ssize_t bytes_of(const Transfer& transfer) { return ssize_t{transfer.count} * kPageBytes; }
bool is_whole(const Transfer& transfer) {
  return transfer.first.file->is_whole(transfer.first.page + transfer.count - 1);
}

bool transfer_in_one_call(const Transfer& transfer, int flags) {
  const auto call = is_read(transfer) ? ::preadv2 : ::pwritev2;
  return transfer.first.file->kept_fd().use([&](int fd) {
    return call(fd, transfer.pages.data(), static_cast<int>(transfer.count), offset_of(transfer),
                flags);
  }) == bytes_of(transfer);
}

// This either completes a transfer that fell short, or finds the pages at fault and the cause.
void transfer_page_by_page(Transfer& transfer) {
  for (uint32_t index = 0; index < transfer.count; ++index) {
    if (const int error = transfer.first.file->transfer_page(
            transfer.direction, transfer.first.page + index, transfer.page(index))) {
      transfer.failed |= uint64_t{1} << index;
      transfer.error = error;
    }
  }
}

}  // namespace

IoQueue::IoQueue(uint32_t depth, Style style)
    : ring_(style == Style::kBackground ? open_ring(depth) : nullptr),
      depth_(depth),
      transfers_(Mapping::anonymous(depth * sizeof(Transfer))) {
  finished_.reserve(depth);
  for (Transfer& transfer : std::span(reinterpret_cast<Transfer*>(transfers_.data()), depth)) {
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

bool IoQueue::has_io_uring() { return IoQueue(1, Style::kBackground).ring_ != nullptr; }

int IoQueue::completion_fd() const { return ring_ ? ring_->ring_fd : -1; }

Transfer& IoQueue::prepare(Direction direction, Place first) {
  Transfer& transfer = *idle_.back();
  idle_.pop_back();
  transfer.direction = direction;
  transfer.first = first;
  transfer.count = 0;
  transfer.failed = 0;
  return transfer;
}

void IoQueue::start(Transfer& transfer) {
  const PagedFile& file = *transfer.first.file;
  // The page cache answers a plain system call sooner than it does the ring.
  if (!ring_ || !is_whole(transfer) || (!file.is_direct() && !is_read(transfer))) {
    if (!is_whole(transfer) || !transfer_in_one_call(transfer, 0)) {
      transfer_page_by_page(transfer);
    }
    finished_.push_back(&transfer);
  } else if (!file.is_direct() && transfer_in_one_call(transfer, RWF_NOWAIT)) {
    finished_.push_back(&transfer);
  } else {
    io_uring_sqe* entry = ::io_uring_get_sqe(ring_.get());
    ::io_uring_prep_rw(is_read(transfer) ? IORING_OP_READV : IORING_OP_WRITEV, entry, file.fd(),
                       transfer.pages.data(), transfer.count, offset_of(transfer));
    ::io_uring_sqe_set_data(entry, &transfer);
    ++in_ring_;
  }
}

void IoQueue::submit() {
  while (in_ring_ > 0 && ::io_uring_sq_ready(ring_.get()) > 0) {
    const int result = ::io_uring_submit(ring_.get());
    if (result < 0 && result != -EINTR && result != -EAGAIN) {
      throw_errno("cannot queue I/O for the store", -result);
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
    transfer_page_by_page(*transfer);
  }
  return transfer;
}

}  // namespace mpager

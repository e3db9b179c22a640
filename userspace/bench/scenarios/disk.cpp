// What the disk gives a program that reads for itself.
#include <liburing.h>

#include <functional>

#include "common/system/mapping.hpp"
#include "userspace/bench/scenarios/scenarios.hpp"

namespace mpager::bench {
namespace {

void expect_bytes(ssize_t result, size_t bytes, int code) {
  if (result != static_cast<ssize_t>(bytes)) {
    throw_errno("cannot read the working set", result < 0 ? code : EIO);
  }
}

// Keeps `depth` reads of random pages in flight.
class RandomRing {
 public:
  explicit RandomRing(unsigned depth)
      : buffers_(Mapping::anonymous(depth * kPageBytes)), reads_(depth) {
    if (const int result = ::io_uring_queue_init(depth, &ring_, 0); result < 0) {
      throw Unavailable("cannot use io_uring: " + describe_errno(-result));
    }
    for (size_t slot = 0; slot < depth; ++slot) {
      start(slot);
    }
  }
  RandomRing(const RandomRing&) = delete;
  RandomRing& operator=(const RandomRing&) = delete;
  ~RandomRing() { ::io_uring_queue_exit(&ring_); }

  // Verifies the reads that have ended, of which there is one at least, and starts as many.
  void turn(Measurement& measurement) {
    if (const int result = ::io_uring_submit_and_wait(&ring_, 1); result < 0 && result != -EINTR) {
      throw_errno("cannot submit reads", -result);
    }
    for (io_uring_cqe* ended = nullptr; ::io_uring_peek_cqe(&ring_, &ended) == 0;) {
      const size_t slot = ended->user_data;
      expect_bytes(ended->res, kPageBytes, -ended->res);
      ::io_uring_cqe_seen(&ring_, ended);
      measurement.record(Clock::now() - reads_[slot].start);
      verify_page(buffer(slot), reads_[slot].page);
      start(slot);
    }
  }

 private:
  struct Read {
    size_t page;
    Clock::time_point start;
  };

  std::byte* buffer(size_t slot) const { return buffers_.data() + slot * kPageBytes; }

  void start(size_t slot) {
    reads_[slot] = {random_() % kWorkingSetPages, Clock::now()};
    io_uring_sqe* request = ::io_uring_get_sqe(&ring_);
    ::io_uring_prep_read(request, file_.get(), buffer(slot), kPageBytes,
                         reads_[slot].page * kPageBytes);
    request->user_data = slot;
  }

  UniqueFd file_ = create_direct_working_set_file();
  Mapping buffers_;
  std::vector<Read> reads_;
  std::mt19937 random_;
  io_uring ring_{};
};

}  // namespace

Measurement measure_uring(unsigned depth, const Settings& settings) {
  RandomRing ring(depth);
  Measurement measurement =
      repeat_for(settings.duration, std::bind_front(&RandomRing::turn, &ring));
  measurement.usage.faults = measurement.touch_ns.count();
  return measurement;
}

Measurement measure_sequential_read(const Settings& settings) {
  const UniqueFd file = create_direct_working_set_file();
  const Mapping block = Mapping::anonymous(kMiB);
  return repeat_for(settings.duration, [&](Measurement& measurement) {
    ::lseek(file.get(), 0, SEEK_SET);
    for (size_t page = 0; page < kWorkingSetPages; ++page) {
      const size_t offset = page * kPageBytes % block.size();
      const Clock::time_point before = Clock::now();
      if (offset == 0) {
        const ssize_t result = ::read(file.get(), block.data(), block.size());
        expect_bytes(result, block.size(), errno);
        ++measurement.usage.faults;
      }
      measurement.record(Clock::now() - before);
      verify_page(block.data() + offset, page);
    }
  });
}

}  // namespace mpager::bench

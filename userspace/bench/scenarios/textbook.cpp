// The userfaultfd handler that anyone would write, as a yardstick. It shares no code with the
// pager, and must be neither tuned nor slowed.
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include <atomic>
#include <future>
#include <queue>

#include "common/system/mapping.hpp"
#include "userspace/bench/scenarios/scenarios.hpp"

namespace mpager::bench {
namespace {

UniqueFd open_userfaultfd() {
  // Only this program's own loads fault here, and handling those takes no privilege.
  UniqueFd faults(static_cast<int>(::syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY)));
  uffdio_api api{.api = UFFD_API};
  if (!faults || ::ioctl(faults.get(), UFFDIO_API, &api) != 0) {
    throw Unavailable("cannot use userfaultfd: " + describe_errno() +
                      "; it needs Linux 5.11 or later, and a container must allow the call");
  }
  return faults;
}

// One blocking thread: pread, one madvise for the oldest page, UFFDIO_COPY.
class TextbookPager {
 public:
  TextbookPager() {
    uffdio_register request{.range = {address_of(0), memory_.size()},
                            .mode = UFFDIO_REGISTER_MODE_MISSING};
    if (::ioctl(userfaultfd_.get(), UFFDIO_REGISTER, &request) != 0) {
      throw_errno("cannot register memory with userfaultfd");
    }
    handler_ = std::async(std::launch::async, [this] { handle_faults(); });
  }

  // Ends the handler, and throws whatever made it give up early. It must be called.
  void stop() {
    [[maybe_unused]] const std::byte stopper =
        *static_cast<volatile std::byte*>(memory_.data() + kStopPage * kPageBytes);
    handler_.get();
  }

  std::byte* working_set() const { return memory_.data(); }
  uint64_t faults() const { return faults_.load(std::memory_order_relaxed); }

 private:
  // A fault on this extra page is what gets the handler out of its blocking read.
  static constexpr size_t kStopPage = kWorkingSetPages;

  uintptr_t address_of(size_t page) const {
    return reinterpret_cast<uintptr_t>(memory_.data()) + page * kPageBytes;
  }

  void handle_faults() {
    // However this ends, closing the descriptor releases the reader.
    const UniqueFd userfaultfd = std::move(userfaultfd_);
    for (;;) {
      uffd_msg message{};
      if (::read(userfaultfd.get(), &message, sizeof message) != sizeof message) {
        throw_errno("cannot read a fault");
      }
      const size_t page = (message.arg.pagefault.address - address_of(0)) / kPageBytes;
      if (page == kStopPage) {
        return;
      }
      serve(userfaultfd.get(), page);
    }
  }

  void serve(int userfaultfd, size_t page) {
    const auto offset = static_cast<off_t>(page * kPageBytes);
    if (::pread(store_.get(), buffer_.data(), kPageBytes, offset) != kPageBytes) {
      throw_errno("cannot read the store");
    }
    if (resident_.size() == kBudgetPages) {
      if (::madvise(memory_.data() + resident_.front() * kPageBytes, kPageBytes, MADV_DONTNEED)) {
        throw_errno("cannot discard a page");
      }
      resident_.pop();
    }
    resident_.push(page);
    faults_.fetch_add(1, std::memory_order_relaxed);
    uffdio_copy copy{.dst = address_of(page),
                     .src = reinterpret_cast<uintptr_t>(buffer_.data()),
                     .len = kPageBytes};
    // A signal makes the reader fault again on a page that is already on its way.
    if (::ioctl(userfaultfd, UFFDIO_COPY, &copy) != 0 && errno != EEXIST) {
      throw_errno("cannot install a page");
    }
  }

  UniqueFd userfaultfd_ = open_userfaultfd();
  UniqueFd store_ = create_working_set_file();
  Mapping memory_ = Mapping::anonymous(kWorkingSetBytes + kPageBytes);
  Mapping buffer_ = Mapping::anonymous(kPageBytes);
  std::queue<size_t> resident_;
  std::atomic<uint64_t> faults_ = 0;
  std::future<void> handler_;
};

Measurement read_through(const TextbookPager& pager, const Settings& settings) {
  // Start with the budget full, so that every timed fault evicts.
  for (size_t page = 0; page < kBudgetPages; ++page) {
    verify_page(pager.working_set() + page * kPageBytes, page);
  }
  const uint64_t faults_before = pager.faults();
  Measurement measurement = RandomToucher(pager.working_set()).touch_for(settings.duration);
  measurement.usage.faults = pager.faults() - faults_before;
  return measurement;
}

}  // namespace

Measurement measure_textbook(const Settings& settings) {
  TextbookPager pager;
  Measurement measurement;
  try {
    measurement = read_through(pager, settings);
  } catch (...) {
    pager.stop();  // a failure of the handler is the cause, so it takes precedence
    throw;
  }
  pager.stop();
  return measurement;
}

// In a thread of its own, so that the handler inherits the pin and the caller keeps its cores.
Measurement measure_textbook_pinned(const Settings& settings) {
  const auto pin_and_measure = [&] {
    cpu_set_t one_core{};
    CPU_SET(::sched_getcpu(), &one_core);
    if (::sched_setaffinity(0, sizeof one_core, &one_core) != 0) {
      throw Unavailable("cannot pin a thread to a core: " + describe_errno());
    }
    return measure_textbook(settings);
  };
  return std::async(std::launch::async, pin_and_measure).get();
}

}  // namespace mpager::bench

// Regions on userfaultfd, for the thread and inline modes.
#include <sys/syscall.h>
#include <sys/uio.h>

#include <cstring>
#include <mutex>

#include "userspace/os/uffd/borrowed_device.hpp"
#include "userspace/os/uffd/broker_link.hpp"
#include "userspace/os/uffd/move_pages.hpp"
#include "userspace/os/uffd/reference_risk.hpp"
#include "userspace/os/uffd/referenced_pages.hpp"
#include "userspace/os/uffd/swap_hazard.hpp"
#include "userspace/region/own_memory.hpp"

namespace mpager {
namespace {

constexpr size_t kStagingBytes = kMaxParkPages * kPageBytes;
constexpr uint64_t kFaultKinds = UFFDIO_REGISTER_MODE_MISSING | UFFDIO_REGISTER_MODE_WP;

// Under `mpager run` an ordinary user has the run's privilege, as the program's agent has.
UniqueFd open_device() {
  UniqueFd device = Userfault::open_device();
  if (!device && &mpager_borrow_userfault_device != nullptr) {
    device.reset(mpager_borrow_userfault_device());
  }
  return device;
}

// A library starts no sudo, so only the broker's service can help.
UniqueFd create_for_kernel_mode() {
  if (UniqueFd fd = Userfault::create(open_device().get())) {
    return fd;
  }
  const std::string refusal = describe_errno();
  try {
    return Userfault::create(BrokerLink::to_service().take_device().get());
  } catch (const SystemError& error) {
    throw Error("cannot use userfaultfd (" + refusal +
                "); it takes access to /dev/userfaultfd, CAP_SYS_PTRACE, or the group mpager and "
                "its broker (" +
                error.what() + ")");
  }
}

Userfault open_userfault(mpager_fault_mode mode) {
  const bool is_inline = mode == MPAGER_FAULTS_INLINE;
  UniqueFd fd = is_inline ? Userfault::create_for_user_mode() : create_for_kernel_mode();
  if (!fd) {
    throw Error("cannot use userfaultfd (" + describe_errno() +
                "); a container must allow that system call");
  }
  const uint64_t features =
      kernel::kFeatureMove |
      (is_inline ? UFFD_FEATURE_SIGBUS : UFFD_FEATURE_THREAD_ID | UFFD_FEATURE_EXACT_ADDRESS);
  if (Userfault::enable(fd.get(), features) != 0) {
    throw Error("this kernel's userfaultfd cannot move pages, which takes Linux 6.8");
  }
  for (const std::string& hazard : {swap_hazard(), reference_hazard()}) {
    if (!hazard.empty()) {
      throw Error(hazard);
    }
  }
  return Userfault(std::move(fd));
}

constexpr auto kSystemCall = [](long number, auto... arguments) {
  return ::syscall(number, (long)arguments...) == 0 ? 0 : -errno;
};

void* page_at(PageKey key) { return reinterpret_cast<void*>(address_of(key)); }

class UserfaultMemory final : public OwnMemory {
 public:
  explicit UserfaultMemory(mpager_fault_mode mode) : mode_(mode), userfault_(open_userfault(mode)) {
    ::munlock(staging_.data(), kStagingBytes);
    ::madvise(staging_.data(), kStagingBytes, MADV_DONTFORK);
    const int error =
        userfault_.register_range(address_at(staging_.data()), kStagingBytes, kFaultKinds);
    if (error == EINVAL) {
      throw Error("this kernel's userfaultfd cannot write-protect pages");
    }
    if (error != 0) {
      throw_errno("cannot register memory with userfaultfd", error);
    }
  }

  mpager_fault_mode mode() const override { return mode_; }

  Messages read_messages(std::span<uffd_msg> buffer) override { return userfault_.read(buffer); }
  bool is_private_page(uint64_t address) const override {
    return address - address_at(staging_.data()) < kStagingBytes;
  }
  bool serve_private_page(const Fault& fault, pid_t /*thread*/) override {
    userfault_.map_zero_pages(address_of(fault.key), kPageBytes);
    return true;
  }

  void attach(std::span<std::byte> region, bool is_writable) override {
    if (const int error =
            userfault_.register_range(address_at(region.data()), region.size(), kFaultKinds)) {
      throw_errno("cannot register the region with userfaultfd", error);
    }
    if (::mprotect(region.data(), region.size(), PROT_READ | (is_writable ? PROT_WRITE : 0)) != 0) {
      throw_errno("cannot map " + format_size(region.size()));
    }
  }

  void release(std::span<std::byte> pages) override {
    if (::madvise(pages.data(), pages.size(), kernel::kAdviceDontNeedLocked) != 0) {
      throw_errno("cannot discard the pages");
    }
  }

  void detach(std::span<std::byte> region) override {
    std::erase_if(poisoned_, [&](uint64_t address) {
      return address - address_at(region.data()) < region.size();
    });
  }

  void unpoison(const std::function<bool(uint64_t)>& is_absent) override {
    for (const uint64_t address : std::exchange(poisoned_, {})) {
      if (is_absent(address)) {
        release({reinterpret_cast<std::byte*>(address), kPageBytes});
      }
    }
  }

  const Userfault* faults() const override {
    return mode_ == MPAGER_FAULTS_THREAD ? &userfault_ : nullptr;
  }

  Userfault::Copied install(uint64_t address, const std::byte* contents, size_t bytes,
                            CopyMode mode) override {
    return userfault_.copy(address, contents, bytes, mode);
  }

  bool can_protect_clean() const override { return true; }
  int unprotect(KeyRange range) override {
    return userfault_.unprotect(range.address(), range.bytes());
  }

  int refill_if_discarded(uint64_t address, const std::byte* zeros) override {
    return zeros != nullptr ? userfault_.copy(address, zeros, kPageBytes).error
                            : userfault_.poison(address);
  }

  void refuse(uint64_t address, const std::string& /*reason*/) override {
    if (userfault_.poison(address) == 0) {
      const std::lock_guard lock(poisoned_mutex_);
      poisoned_.push_back(address);
    }
  }

  Progress unmap(std::span<const ParkRequest> requests) override {
    const bool is_staging_empty = discard_protected_and_staging(requests);
    std::array<uint64_t, kMaxParkPages> addresses;
    std::array<ParkOutcome, kMaxParkPages> outcomes;
    uint32_t staged = 0;
    for (const ParkRequest& request : requests) {
      if (!request.is_protected) {
        outcomes[staged] = ParkOutcome::kRefused;
        addresses[staged++] = address_of(request.key);
      }
    }
    if (is_staging_empty) {
      const PageMoves moves{-1, address_at(staging_.data()), addresses.data(), outcomes.data(),
                            staged};
      const auto move = [this](long /*call*/, long /*fd*/, unsigned long request, void* argument) {
        return -userfault_.control(request, argument);
      };
      if (!moves.perform(move, [](uint32_t, uint32_t) {})) {
        find_unreported_moves(std::span(outcomes).first(staged));
      }
      if (staged > 0 && reference_risk_.exists(::getpid())) {
        return_referenced_pages(moves);
      }
    }
    for (size_t index = 0, moved = 0; index < requests.size(); ++index) {
      if (!requests[index].is_protected) {
        contents_[index] = staging_.data() + moved * kPageBytes;
        outcomes_[index] = outcomes[moved++];
      }
    }
    return Progress::kDone;
  }

  ParkOutcome outcome(size_t index) const override { return outcomes_[index]; }
  const std::byte* contents(size_t index) const override { return contents_[index]; }

 private:
  // mincore would miss a page that is in the kernel's swap.
  void find_unreported_moves(std::span<ParkOutcome> outcomes) const {
    for (size_t page = 0; page < outcomes.size(); ++page) {
      const uint64_t staged = address_at(staging_.data()) + page * kPageBytes;
      if (outcomes[page] != ParkOutcome::kTaken &&
          userfault_.map_zero_pages(staged, kPageBytes).error == EEXIST) {
        outcomes[page] = ParkOutcome::kTaken;
      }
    }
  }

  void return_referenced_pages(const PageMoves& moves) const {
    const auto is_taken = [&](uint32_t page) {
      return moves.outcomes[page] == ParkOutcome::kTaken;
    };
    std::array<bool, kMaxParkPages> is_referenced;
    ReferenceTest(kSystemCall, moves.staging).run(moves.count, is_taken, is_referenced.data());
    for (uint32_t page = 0; page < moves.count; ++page) {
      kernel::Move back{moves.addresses[page], moves.staging + page * kPageBytes, kPageBytes};
      if (is_taken(page) && is_referenced[page] &&
          userfault_.control(kernel::kMoveIoctl, &back) == 0) {
        moves.outcomes[page] = ParkOutcome::kShared;
      }
    }
  }

  // One call for them all, because each call must interrupt the cores that run other threads.
  // Returns whether the staging area is empty.
  bool discard_protected_and_staging(std::span<const ParkRequest> requests) {
    std::byte* copy = copies_.data();
    for (size_t index = 0; index < requests.size(); ++index) {
      outcomes_[index] = ParkOutcome::kTaken;
      if (requests[index].is_protected && requests[index].needs_contents) {
        contents_[index] =
            static_cast<std::byte*>(std::memcpy(copy, page_at(requests[index].key), kPageBytes));
        copy += kPageBytes;
      }
    }
    const auto is_protected = [](const ParkRequest& request) { return request.is_protected; };
    size_t range_count = 0;
    size_t bytes = kStagingBytes;
    ranges_[range_count++] = {staging_.data(), kStagingBytes};
    for_each_run(requests, is_protected, [&](size_t first, size_t count) {
      ranges_[range_count++] = {page_at(requests[first].key), count * kPageBytes};
      bytes += count * kPageBytes;
    });
    // Linux 6.13 was the first to allow this advice here.
    if (self_.use([&](int self) {
          return ::syscall(SYS_process_madvise, self, ranges_.data(), range_count, MADV_DONTNEED,
                           0);
        }) == static_cast<long>(bytes)) {
      return true;
    }
    for_each_run(requests, is_protected, [&](size_t first, size_t count) {
      // A run that fails half way must not count as still mapped, so locked pages go too.
      ::madvise(page_at(requests[first].key), count * kPageBytes, kernel::kAdviceDontNeedLocked);
    });
    return ::madvise(staging_.data(), kStagingBytes, kernel::kAdviceDontNeedLocked) == 0;
  }

  mpager_fault_mode mode_;
  Userfault userfault_;
  ReferenceRisk reference_risk_;
  KeptFd self_{UniqueFd(static_cast<int>(::syscall(SYS_pidfd_open, ::getpid(), 0)))};
  Mapping staging_ = Mapping::anonymous(kStagingBytes);
  Mapping copies_ = Mapping::anonymous(kStagingBytes);
  std::array<iovec, kMaxParkPages + 1> ranges_{};
  std::array<ParkOutcome, kMaxParkPages> outcomes_{};
  std::array<const std::byte*, kMaxParkPages> contents_{};
  std::mutex poisoned_mutex_;  // for those who share the space's lock
  std::vector<uint64_t> poisoned_;
};

}  // namespace

std::shared_ptr<OwnMemory> make_userfault_memory(mpager_fault_mode mode) {
  return std::make_shared<UserfaultMemory>(mode);
}

}  // namespace mpager

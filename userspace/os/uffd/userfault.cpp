#include "userspace/os/uffd/userfault.hpp"

#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <array>
#include <string>
#include <string_view>

#include "common/base/error.hpp"
#include "common/base/size.hpp"

namespace mpager {
namespace {

// It takes Linux 6.10, and a descriptor that did not come from a fork. No message fits in a byte.
bool takes_nowait(int fd) {
  char byte = 0;
  const iovec target{&byte, 1};
  return ::preadv2(fd, &target, 1, -1, RWF_NOWAIT) >= 0 || errno != EOPNOTSUPP;
}

}  // namespace

Userfault::Userfault(UniqueFd fd, uint64_t idle_page)
    : fd_(std::move(fd)), takes_nowait_(takes_nowait(fd_.get())), idle_page_(idle_page) {}

UniqueFd Userfault::open_device() {
  return UniqueFd(::open("/dev/userfaultfd", O_RDWR | O_CLOEXEC));
}

UniqueFd Userfault::create(int device) {
  constexpr int kFlags = O_CLOEXEC | O_NONBLOCK;
  return UniqueFd(device >= 0 ? ::ioctl(device, kernel::kNewUserfaultIoctl, kFlags)
                              : static_cast<int>(::syscall(SYS_userfaultfd, kFlags)));
}

UniqueFd Userfault::create_for_user_mode() {
  return UniqueFd(static_cast<int>(::syscall(SYS_userfaultfd, O_CLOEXEC | UFFD_USER_MODE_ONLY)));
}

bool Userfault::is_userfault(int fd) {
  std::array<char, 64> target{};
  const std::string link = "/proc/self/fd/" + std::to_string(fd);
  return ::readlink(link.c_str(), target.data(), target.size() - 1) > 0 &&
         std::string_view(target.data()) == "anon_inode:[userfaultfd]";
}

int Userfault::enable(int fd, uint64_t features) {
  uffdio_api request{.api = UFFD_API, .features = features};
  return ::ioctl(fd, UFFDIO_API, &request) == 0 ? 0 : errno;
}

int Userfault::control(unsigned long request, void* argument) const {
  return fd_.use([&](int fd) { return ::ioctl(fd, request, argument); }) == 0 ? 0 : errno;
}

Userfault::Copied Userfault::copy(uint64_t address, const std::byte* contents, size_t bytes,
                                  CopyMode mode) const {
  uffdio_copy request{.dst = address,
                      .src = reinterpret_cast<uint64_t>(contents),
                      .len = bytes,
                      .mode = (mode.wakes ? 0 : UFFDIO_COPY_MODE_DONTWAKE) |
                              (mode.protects ? UFFDIO_COPY_MODE_WP : 0)};
  // Every fault comes here, so it skips the check. No other kind of file knows this request, and a
  // userfaultfd answers in `request.copy`.
  if (const int fd = fd_.unchecked_copy(); fd >= 0) {
    ::ioctl(fd, UFFDIO_COPY, &request);
  }
  const int error =
      request.copy == 0 ? control(UFFDIO_COPY, &request) : static_cast<int>(-request.copy);
  if (error == 0 || request.copy > 0) {
    return {static_cast<size_t>(request.copy), 0};
  }
  return {0, error};
}

Userfault::Copied Userfault::map_zero_pages(uint64_t address, size_t bytes) const {
  uffdio_zeropage request{.range = {address, bytes}, .mode = UFFDIO_ZEROPAGE_MODE_DONTWAKE};
  const int error = control(UFFDIO_ZEROPAGE, &request);
  if (error == 0 || request.zeropage > 0) {
    return {static_cast<size_t>(request.zeropage), 0};
  }
  return {0, error};
}

int Userfault::protect(uint64_t address, size_t bytes) const {
  uffdio_writeprotect request{.range = {address, bytes}, .mode = UFFDIO_WRITEPROTECT_MODE_WP};
  return control(UFFDIO_WRITEPROTECT, &request);
}

int Userfault::unprotect(uint64_t address, size_t bytes) const {
  uffdio_writeprotect request{.range = {address, bytes}, .mode = UFFDIO_WRITEPROTECT_MODE_DONTWAKE};
  return control(UFFDIO_WRITEPROTECT, &request);
}

int Userfault::poison(uint64_t address) const {
  kernel::Poison request{.range = {address, kPageBytes}};
  return control(kernel::kPoisonIoctl, &request);
}

int Userfault::register_range(uint64_t address, size_t bytes, uint64_t modes) const {
  uffdio_register request{.range = {address, bytes}, .mode = modes};
  return control(UFFDIO_REGISTER, &request);
}

int Userfault::unregister_range(uint64_t address, size_t bytes) const {
  uffdio_range range{address, bytes};
  return control(UFFDIO_UNREGISTER, &range);
}

void Userfault::wake(uint64_t address, size_t bytes) const {
  uffdio_range range{address, bytes};
  control(UFFDIO_WAKE, &range);
}

int Userfault::probe() const { return unprotect(idle_page_, kPageBytes); }

std::span<uffd_msg> Userfault::read(std::span<uffd_msg> buffer) const {
  // The program shares the descriptor's flags, so O_NONBLOCK alone is no safeguard.
  const iovec target{buffer.data(), buffer.size_bytes()};
  const ssize_t bytes = takes_nowait_ ? ::preadv2(fd(), &target, 1, -1, RWF_NOWAIT)
                                      : ::read(fd(), target.iov_base, target.iov_len);
  if (bytes < 0 && errno != EAGAIN && errno != EINTR) {
    throw_errno("cannot read the program's faults");
  }
  return buffer.first(bytes < 0 ? 0 : static_cast<size_t>(bytes) / sizeof(uffd_msg));
}

}  // namespace mpager

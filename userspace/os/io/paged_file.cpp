#include "userspace/os/io/paged_file.hpp"

#include <cerrno>
#include <cstring>

namespace mpager {

int PagedFile::transfer_page(Direction direction, uint64_t page, std::byte* contents) const {
  const bool is_read = direction == Direction::kRead;
  const auto offset = static_cast<off_t>(page * kPageBytes);
  const size_t wanted = is_whole(page) ? kPageBytes : end_ % kPageBytes;
  const int write_fd = !is_whole(page) && tail_fd_ ? tail_fd_.get() : fd();
  // Direct I/O cannot go on from the middle of a page, so one that was cut short starts again.
  for (int short_tries = 0; short_tries < 2;) {
    const ssize_t bytes =
        is_read ? fd_.use([&](int fd) { return ::pread(fd, contents, kPageBytes, offset); })
                : ::pwrite(write_fd, contents, wanted, offset);
    if (bytes >= static_cast<ssize_t>(wanted)) {
      if (is_read) {
        std::memset(contents + wanted, 0, kPageBytes - wanted);
      }
      return 0;
    }
    if (bytes < 0 && errno != EINTR) {
      return errno;
    }
    short_tries += bytes >= 0 ? 1 : 0;
  }
  return is_read ? EIO : ENOSPC;
}

}  // namespace mpager

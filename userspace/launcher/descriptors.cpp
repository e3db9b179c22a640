#include "userspace/launcher/descriptors.hpp"

#include <fcntl.h>
#include <poll.h>

#include "common/base/error.hpp"
#include "common/system/output_file.hpp"
#include "common/system/unique_fd.hpp"
#include "userspace/os/proc/proc_file.hpp"

namespace mpager {

void reserve_standard_streams() {
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (::fcntl(fd, F_GETFD) < 0) {
      ::open("/dev/null", O_RDWR | O_CLOEXEC);
    }
  }
}

void release_inherited_descriptors() {
  for (const int fd : open_descriptors()) {
    if (fd < STDERR_FILENO) {
      replace_with_null(fd);
    } else if (fd > STDERR_FILENO && ::fcntl(fd, F_GETFD) == 0) {
      ::close(fd);
    }
  }
}

void replace_with_null(int fd) {
  const UniqueFd null(::open("/dev/null", O_RDWR | O_CLOEXEC));
  ::dup3(null.get(), fd, O_CLOEXEC);
}

void tell_user(std::string_view text) {
  if (pollfd stream{STDERR_FILENO, POLLOUT}; !text.empty() && ::poll(&stream, 1, 0) == 1) {
    write_all(STDERR_FILENO, text);
  }
}

std::vector<int> open_descriptors() {
  std::vector<int> fds = numbered_entries("/proc/self/fd");
  std::erase_if(fds, [](int fd) { return ::fcntl(fd, F_GETFD) < 0; });  // the listing's own
  return fds;
}

}  // namespace mpager

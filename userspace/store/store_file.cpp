#include "userspace/store/store_file.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>

#include <cstdlib>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/system/mapping.hpp"

namespace mpager {
namespace {

constexpr uint64_t kPreallocationStep = 16 * kMiB;

bool is_in_ram(int fd) {
  struct statfs system {};
  return ::fstatfs(fd, &system) == 0 &&
         (system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC);
}

// Otherwise btrfs puts each rewritten page in a new extent. It takes the flag only while the file
// is empty, and file systems that write in place refuse it.
void forgo_copy_on_write(int fd) {
  const int flags = FS_NOCOW_FL;
  ::ioctl(fd, FS_IOC_SETFLAGS, &flags);
}

}  // namespace

StoreFile::StoreFile(const StoreOptions& options) : options_(options) {
  is_direct_ = options.direct;
  create();
  if (is_in_ram(fd())) {
    throw SystemError(
        fmt::format("the store folder {} is on tmpfs, which is RAM, so evicting to it would save "
                    "nothing; choose a folder on a disk with {}",
                    directory(), options_.names.directory),
        EINVAL);
  }
  if (is_direct() && ::fcntl(fd(), F_SETFL, O_DIRECT) != 0) {
    throw SystemError(
        fmt::format("the file system of {} does not support O_DIRECT; choose another folder with "
                    "{}, or pass {} to go through the page cache",
                    directory(), options_.names.directory, options_.names.no_direct),
        EINVAL);
  }
  forgo_copy_on_write(fd());
  try_one_page();
}

void StoreFile::create() {
  fd_.reset(::open(directory().c_str(), O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, 0600));
  if (!fd_ && errno == EOPNOTSUPP) {
    std::string name = directory() + "/mpager-store-XXXXXX";
    fd_.reset(::mkostemp(name.data(), O_CLOEXEC));
    if (fd_) {
      ::unlink(name.c_str());
    }
  }
  if (!fd_) {
    const int error = errno;
    throw SystemError(explain("create", error), error);
  }
}

// A full or read-only disk is better found before the program starts.
void StoreFile::try_one_page() {
  const Mapping page = Mapping::anonymous(kPageBytes);
  if (const int error = transfer_page(Direction::kWrite, 0, page.data())) {
    throw SystemError(explain(Direction::kWrite, error), error);
  }
}

void StoreFile::preallocate(uint64_t bytes) {
  if (is_direct() && bytes > preallocated_) {
    const uint64_t start = std::exchange(preallocated_, bytes + kPreallocationStep);
    // On failure the writes extend the file themselves, or report why they cannot.
    ::fallocate(fd(), 0, static_cast<off_t>(start), static_cast<off_t>(preallocated_ - start));
  }
}

std::string StoreFile::explain(Direction direction, int error) const {
  if (error == EBADMSG) {
    return fmt::format(
        "the store in {} returned a damaged page; check that disk, or choose another with {}",
        directory(), options_.names.directory);
  }
  return explain(direction == Direction::kRead ? "read from" : "write to", error);
}

std::string StoreFile::explain(const char* action, int error) const {
  const bool full = error == ENOSPC || error == EDQUOT;
  return fmt::format("cannot {} the store in {}: {}; {}choose another folder with {}", action,
                     directory(), describe_errno(error),
                     full             ? "free some space, or "
                     : error == EFBIG ? "raise `ulimit -f`, or "
                                      : "",
                     options_.names.directory);
}

}  // namespace mpager

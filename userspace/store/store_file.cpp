#include "userspace/store/store_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/magic.h>
#include <sys/vfs.h>

#include <cstdlib>

#include "common/base/error.hpp"
#include "common/base/mapping.hpp"
#include "common/base/size.hpp"

namespace mpager {
namespace {

constexpr uint64_t kPreallocationStep = 16 * kMiB;

bool is_in_ram(int fd) {
  struct statfs system {};
  return ::fstatfs(fd, &system) == 0 &&
         (system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC);
}

}  // namespace

std::string default_store_directory() {
  const char* chosen = std::getenv("MPAGER_STORE_DIR");
  return chosen != nullptr && *chosen != '\0' ? chosen : "/var/tmp";
}

StoreFile::StoreFile(const StoreOptions& options) : options_(options) {
  create();
  if (is_in_ram(fd())) {
    throw Error(fmt::format(
        "the store folder {} is on tmpfs, which is RAM, so evicting to it would save nothing; "
        "choose a folder on a disk with --store-dir",
        directory()));
  }
  if (is_direct() && ::fcntl(fd(), F_SETFL, O_DIRECT) != 0) {
    throw Error(fmt::format(
        "the file system of {} does not support O_DIRECT; choose another folder with --store-dir, "
        "or pass --no-direct to go through the page cache",
        directory()));
  }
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
    fail("create", errno);
  }
}

// A full or read-only disk is better found before the program starts.
void StoreFile::try_one_page() {
  const Mapping page = Mapping::anonymous(kPageBytes);
  const ssize_t written = ::pwrite(fd(), page.data(), kPageBytes, 0);
  if (written != static_cast<ssize_t>(kPageBytes)) {
    fail("write to", written < 0 ? errno : ENOSPC);
  }
}

void StoreFile::preallocate(uint64_t bytes) {
  if (is_direct() && bytes > preallocated_) {
    const uint64_t start = std::exchange(preallocated_, bytes + kPreallocationStep);
    // On failure the writes extend the file themselves, or report why they cannot.
    ::fallocate(fd(), 0, static_cast<off_t>(start), static_cast<off_t>(preallocated_ - start));
  }
}

void StoreFile::fail(const char* action, int code) const {
  const bool full = code == ENOSPC || code == EDQUOT;
  throw Error(fmt::format("cannot {} the store in {}: {}; {}choose another folder with --store-dir",
                          action, directory(), describe_errno(code),
                          full            ? "free some space, or "
                          : code == EFBIG ? "raise `ulimit -f`, or "
                                          : ""));
}

}  // namespace mpager

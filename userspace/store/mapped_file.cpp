#include "userspace/store/mapped_file.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <filesystem>

#include "common/base/error.hpp"
#include "common/system/mapping.hpp"

namespace mpager {
namespace {

// Without this a crash could lose a new file's name, and with it all that was synced.
void make_name_durable(const std::string& path) {
  const std::filesystem::path folder = std::filesystem::path(path).parent_path() / ".";
  const UniqueFd fd(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (fd && ::fsync(fd.get()) != 0 && errno != EINVAL) {
    throw_errno("cannot sync the folder of " + path);
  }
}

void check_request(const MappedFileOptions& options) {
  const auto refuse = [&](const char* reason) {
    throw InputError(fmt::format("cannot map {}: {}", options.path, reason));
  };
  if (options.offset % kPageBytes != 0) {
    refuse("the offset must be a multiple of 4096");
  }
  if (options.offset > INT64_MAX || options.bytes > INT64_MAX - options.offset) {
    refuse("the range ends beyond the largest possible file");
  }
  if (options.creates && (!options.is_writable || options.bytes == 0)) {
    refuse("creating it needs a size, and write access");
  }
}

}  // namespace

MappedFile::MappedFile(const MappedFileOptions& options)
    : path_(options.path), offset_(options.offset), is_writable_(options.is_writable) {
  check_request(options);
  // O_NONBLOCK is for a pipe, whose opening would wait for the other end.
  const int flags = (is_writable_ ? O_RDWR : O_RDONLY) | (options.creates ? O_CREAT : 0) |
                    O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
  fd_.reset(::open(path_.c_str(), flags, 0666));
  struct stat info {};
  if (!fd_ || ::fstat(fd(), &info) != 0 || ::fcntl(fd(), F_SETFL, 0) != 0) {
    throw_errno("cannot open " + path_);
  }
  if (!S_ISREG(info.st_mode) && !S_ISBLK(info.st_mode)) {
    throw InputError("cannot map " + path_ + ": it is not a file or a block device");
  }
  const auto size = static_cast<uint64_t>(std::max<off_t>(0, ::lseek(fd(), 0, SEEK_END)));
  end_ = options.bytes == 0 ? size : offset_ + options.bytes;
  if (end_ > size && options.creates) {
    extend_to(end_);
    make_name_durable(path_);
  } else if (end_ > size || end_ <= offset_) {
    throw InputError(fmt::format("cannot map {} from byte {} to byte {}: the file has {} bytes",
                                 path_, offset_, end_, size));
  }
  if (options.wants_direct) {
    try_direct();
  }
}

void MappedFile::extend_to(uint64_t bytes) const {
  // Past this limit the kernel would also send a signal that ends the program.
  rlimit limit{};
  const bool is_allowed = ::getrlimit(RLIMIT_FSIZE, &limit) != 0 || bytes <= limit.rlim_cur;
  if (!is_allowed || ::ftruncate(fd(), static_cast<off_t>(bytes)) != 0) {
    throw_errno("cannot extend " + path_, is_allowed ? errno : EFBIG);
  }
}

void MappedFile::try_direct() {
  // Some file systems take the flag, and then refuse transfers of this size.
  const Mapping page = Mapping::anonymous(kPageBytes);
  is_direct_ = ::fcntl(fd(), F_SETFL, O_DIRECT) == 0 &&
               transfer_page(Direction::kRead, first_page(), page.data()) != EINVAL;
  if (is_direct_ && is_writable_ && end_ % kPageBytes != 0) {
    tail_fd_.reset(
        ::open(fmt::format("/proc/thread-self/fd/{}", fd()).c_str(), O_WRONLY | O_CLOEXEC));
    is_direct_ = static_cast<bool>(tail_fd_);
  }
  if (!is_direct_) {
    ::fcntl(fd(), F_SETFL, 0);
  }
}

void MappedFile::hand_to(Keeper& keeper) {
  fd_.hand_to(keeper, path_);
  tail_fd_.hand_to(keeper, path_);
}

int MappedFile::make_durable() {
  // Some file systems tell only at a close, which in the program's table would drop its locks.
  const auto close_a_copy = [](int fd) {
    const int copy = ::fcntl(fd, F_DUPFD_CLOEXEC, 0);
    return copy < 0 ? 0 : ::close(copy);
  };
  if (fd_.use(::fdatasync) != 0 || fd_.use_original(close_a_copy) != 0) {
    durability_error_ = errno;
  }
  return durability_error_;
}

std::string MappedFile::explain(Direction direction, int error) const {
  const bool is_read = direction == Direction::kRead;
  return fmt::format("cannot {} {}: {}{}", is_read ? "read from" : "write to", path_,
                     describe_errno(error),
                     is_read && error == EIO ? " (was the file truncated?)" : "");
}

}  // namespace mpager

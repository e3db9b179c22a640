#include "userspace/launcher/shim_library.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include <filesystem>

#include "common/base/error.hpp"

namespace mpager {

ShimLibrary::ShimLibrary() {
  const auto folder = std::filesystem::read_symlink("/proc/self/exe").parent_path();
  for (const char* place : {".", "../lib/mpager"}) {
    path_ = (folder / place / "libmpager-shim.so").lexically_normal();
    file_.reset(::open(path_.c_str(), O_RDONLY | O_CLOEXEC));
    if (file_) {
      return;
    }
    if (errno != ENOENT && errno != ENOTDIR) {
      throw_errno("cannot open " + path_);
    }
  }
  throw Error(fmt::format(
      "libmpager-shim.so is neither beside the program nor at {}; mpager can be moved with its "
      "whole prefix, or linked to, but not copied alone",
      path_));
}

std::string ShimLibrary::preload_path(pid_t holder) const {
  if (path_.find_first_of(" :$") == std::string::npos && ::access(path_.c_str(), R_OK) == 0) {
    return path_;
  }
  std::string through_proc = fmt::format("/proc/{}/fd/{}", holder, file_.get());
  if (::access(through_proc.c_str(), R_OK) != 0) {
    throw Error(fmt::format("user {} cannot read {}; make it readable by all", ::getuid(), path_));
  }
  return through_proc;
}

}  // namespace mpager

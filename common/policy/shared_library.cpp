#include "common/policy/shared_library.hpp"

#include <dlfcn.h>
#include <elf.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>

#include <cstring>
#include <mutex>

#include "common/base/error.hpp"
#include "common/system/unique_fd.hpp"

namespace mpager {
namespace {

[[noreturn]] void refuse(const std::string& path, std::string_view reason) {
  throw InputError(fmt::format("cannot load the plugin '{}': {}", path, reason));
}

// The loader would crash on a file that is cut short, as one is while the compiler writes it.
void check_is_whole_elf(const std::string& path, int fd, uint64_t bytes) {
  Elf64_Ehdr header{};
  if (::pread(fd, &header, sizeof header, 0) != sizeof header ||
      std::memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || header.e_ident[EI_CLASS] != ELFCLASS64 ||
      header.e_type != ET_DYN) {
    refuse(path, "it is not a 64-bit shared library; build it with 'cc -shared -fPIC'");
  }
  for (size_t index = 0; index < header.e_phnum; ++index) {
    Elf64_Phdr segment{};
    const auto offset = static_cast<off_t>(header.e_phoff + index * sizeof segment);
    if (::pread(fd, &segment, sizeof segment, offset) != sizeof segment ||
        segment.p_offset + segment.p_filesz > bytes) {
      refuse(path, "the file is cut short");
    }
  }
}

UniqueFd copy_to_memory(const std::string& path) {
  const UniqueFd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  struct stat facts {};
  if (!file || ::fstat(file.get(), &facts) != 0) {
    refuse(path, describe_errno());
  }
  if (!S_ISREG(facts.st_mode)) {
    refuse(path, "it is not a file");
  }
  UniqueFd copy(::memfd_create("mpager-plugin", MFD_CLOEXEC));
  if (!copy) {
    throw_errno("cannot copy the plugin '" + path + "'");
  }
  off_t copied = 0;
  while (copied < facts.st_size) {
    const ssize_t sent = ::sendfile(copy.get(), file.get(), &copied, facts.st_size - copied);
    if (sent <= 0) {
      refuse(path, sent == 0 ? "the file is cut short" : describe_errno());
    }
  }
  check_is_whole_elf(path, copy.get(), copied);
  return copy;
}

// The loader knows a library by its path, and a descriptor's number may have named another.
std::string unused_path_of(const UniqueFd& file) {
  std::string path = fmt::format("/proc/thread-self/fd/{}", file.get());
  while (void* const namesake = ::dlopen(path.c_str(), RTLD_LAZY | RTLD_NOLOAD)) {
    ::dlclose(namesake);
    path.insert(0, "/");
  }
  return path;
}

}  // namespace

std::shared_ptr<void> load_shared_library(const std::string& path) {
  const UniqueFd copy = copy_to_memory(path);
  static std::mutex naming;
  const std::lock_guard lock(naming);
  const std::string copy_path = unused_path_of(copy);
  void* const handle = ::dlopen(copy_path.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (handle == nullptr) {
    const std::string_view reason = ::dlerror();
    const std::string prefix = copy_path + ": ";
    refuse(path, reason.substr(reason.starts_with(prefix) ? prefix.size() : 0));
  }
  return {handle, ::dlclose};
}

}  // namespace mpager

#include "common/engine/shared_library.hpp"

#include <dlfcn.h>
#include <elf.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>

#include <cstring>

#include "common/base/error.hpp"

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

}  // namespace

SharedLibrary::SharedLibrary(const std::string& path) : copy_(copy_to_memory(path)) {
  handle_ = ::dlopen(copy_path().c_str(), RTLD_NOW | RTLD_LOCAL);
  if (handle_ == nullptr) {
    const std::string_view reason = ::dlerror();
    const std::string prefix = copy_path() + ": ";
    refuse(path, reason.substr(reason.starts_with(prefix) ? prefix.size() : 0));
  }
}

SharedLibrary::~SharedLibrary() {
  ::dlclose(handle_);
  // The loader knows a library by its path. If it keeps this one, as it does many written in C++,
  // the descriptor's number must never name another.
  if (void* const kept = ::dlopen(copy_path().c_str(), RTLD_NOW | RTLD_NOLOAD)) {
    ::dlclose(kept);
    copy_.release();
  }
}

void* SharedLibrary::symbol(const char* name) const { return ::dlsym(handle_, name); }

std::string SharedLibrary::copy_path() const {
  return fmt::format("/proc/self/fd/{}", copy_.get());
}

}  // namespace mpager

#include "userspace/shim/redirect.hpp"

#include <alloca.h>
#include <pthread.h>

#include <array>
#include <cstdio>
#include <cstring>
#include <utility>

#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/libc/c_library.hpp"
#include "userspace/shim/libc/interposing.hpp"

namespace mpager::shim {
namespace {

// Each namespace of dlmopen has a C library, and an errno, of its own.
constexpr size_t kNamespaces = 16;
int* (*errno_of[kNamespaces])();

// Gives a hook's answer as the C library would.
template <auto kHook, size_t kNamespace = 0>
struct Entry;
template <size_t kNamespace, typename... Arguments, long (*kHook)(Arguments...)>
struct Entry<kHook, kNamespace> {
  static long run(Arguments... arguments) {
    const long result = kHook(arguments...);
    if (failed(result)) {
      *errno_of[kNamespace]() = static_cast<int>(-result);
      return -1;
    }
    return result;
  }
};

template <typename... Arguments>
long call_with(long (*hook)(Arguments...), const std::array<long, 6>& words) {
  return [&]<size_t... kIndex>(std::index_sequence<kIndex...>) {
    return hook((Arguments)words[kIndex]...);
  }
  (std::index_sequence_for<Arguments...>());
}

long managed_syscall(long number, long a, long b, long c, long d, long e, long f) {
  const std::array words{a, b, c, d, e, f};
  switch (number) {
    // clang-format off
    case SYS_futex:           return call_with(managed_futex, words);
    case SYS_mmap:            return call_with(managed_mmap, words);
    case SYS_munmap:          return call_with(managed_munmap, words);
    case SYS_mremap:          return call_with(managed_mremap, words);
    case SYS_madvise:         return call_with(managed_madvise, words);
    case SYS_process_madvise: return call_with(managed_process_madvise, words);
    case SYS_ioctl:           return call_with(managed_ioctl, words);
    case SYS_execve:          return call_with(managed_execve, words);
    case SYS_execveat:        return call_with(managed_execveat, words);
    case SYS_exit_group:      return call_with(managed_exit, words);
    case SYS_unshare:         return call_with(managed_unshare, words);
    case SYS_setns:           return call_with(managed_setns, words);
    case SYS_seccomp:         return call_with(managed_seccomp, words);
    case SYS_prctl:           return call_with(managed_prctl, words);
    case SYS_prlimit64:       return call_with(managed_prlimit, words);
    // clang-format on
    case SYS_fork:
    case SYS_clone:
    case SYS_clone3:
      return managed_clone(number, a, b, c, d, e);
    default:
      return call_kernel(number, a, b, c, d, e, f);
  }
}

// Nothing may be watched unless the calls that change it are under the lock.
template <size_t kNamespace>
bool redirect_memory_calls(CLibrary& library) {
  errno_of[kNamespace] = reinterpret_cast<int* (*)()>(library.find("__errno_location"));
  return library.redirect("munmap", Entry<managed_munmap, kNamespace>::run) &&
         library.redirect("mremap", Entry<managed_mremap, kNamespace>::run) &&
         library.redirect("madvise", Entry<managed_madvise, kNamespace>::run) &&
         library.redirect("mmap", Entry<managed_mmap, kNamespace>::run);
}

void redirect_namespace(void* handle) {
  constexpr auto kRedirectors = []<size_t... kIndex>(std::index_sequence<kIndex...>) {
    return std::array{redirect_memory_calls<kIndex>...};
  }
  (std::make_index_sequence<kNamespaces>());
  Lmid_t number = 0;
  link_map* object = nullptr;
  if (::dlinfo(handle, RTLD_DI_LMID, &number) == 0 && number > 0 && number < Lmid_t{kNamespaces} &&
      ::dlinfo(handle, RTLD_DI_LINKMAP, static_cast<void*>(&object)) == 0) {
    CLibrary library(object);
    kRedirectors[number](library);
  }
}

Dl_serinfo size_of_search_path(const void* code, link_map*& object) {
  Dl_info unused{};
  Dl_serinfo size{};
  if (::dladdr1(code, &unused, reinterpret_cast<void**>(&object), RTLD_DL_LINKMAP) != 0) {
    ::dlinfo(object, RTLD_DI_SERINFOSIZE, &size);
  }
  return size;
}

// The loader takes the shim for the caller, and so knows neither the caller's folder nor its path.
const char* resolve_for(const void* caller, const char* name, char (&path)[PATH_MAX]) {
  link_map* object = nullptr;
  const unsigned usual_count = size_of_search_path(&inherited, object).dls_cnt;
  const Dl_serinfo size = size_of_search_path(caller, object);
  for (const char* origin : {"$ORIGIN/", "${ORIGIN}/"}) {
    char folder[PATH_MAX];
    if (std::strncmp(name, origin, std::strlen(origin)) == 0 &&
        ::dlinfo(object, RTLD_DI_ORIGIN, folder) == 0 &&
        std::snprintf(path, PATH_MAX, "%s/%s", folder, name + std::strlen(origin)) < PATH_MAX) {
      return path;
    }
  }
  if (std::strchr(name, '/') != nullptr || size.dls_cnt <= usual_count) {
    return name;
  }
  auto* const folders = static_cast<Dl_serinfo*>(alloca(size.dls_size));
  *folders = size;
  ::dlinfo(object, RTLD_DI_SERINFO, folders);
  const Dl_serpath* const entries = folders->dls_serpath;
  for (unsigned index = 0; index < size.dls_cnt; ++index) {
    if (std::snprintf(path, PATH_MAX, "%s/%s", entries[index].dls_name, name) < PATH_MAX &&
        sys(SYS_access, path, 0) == 0) {
      return path;
    }
  }
  return name;
}

}  // namespace

bool redirect_c_library() {
  CLibrary library(_r_debug.r_map);
  if (!redirect_memory_calls<0>(library)) {
    return false;
  }
  // The change lock must be taken after malloc's locks, which is later than any atfork handler
  // runs. So the shim takes the place of the calls to _Fork inside fork.
  plain_fork = reinterpret_cast<pid_t (*)()>(library.find("_Fork"));
  if (!library.redirect_calls(library.find("fork"), library.find("_Fork"),
                              reinterpret_cast<uint64_t>(managed_fork))) {
    ::pthread_atfork(nullptr, nullptr, start_child);
  }
  library.redirect("_exit", Entry<managed_exit>::run);
  library.redirect("execve", Entry<managed_execve>::run);
  library.redirect("execveat", Entry<managed_execveat>::run);
  library.redirect("fexecve", Entry<managed_fexecve>::run);
  library.redirect("process_madvise", Entry<managed_process_madvise>::run);
  library.redirect("ioctl", Entry<managed_ioctl>::run);
  library.redirect("unshare", Entry<managed_unshare>::run);
  library.redirect("setns", Entry<managed_setns>::run);
  library.redirect("prctl", Entry<managed_prctl>::run);
  library.redirect("prlimit", Entry<managed_prlimit>::run);
  library.redirect("setrlimit", Entry<managed_setrlimit>::run);
  library.redirect("getrlimit", Entry<managed_getrlimit>::run);
  return library.redirect("syscall", Entry<managed_syscall>::run) &&
         library.redirect("brk", Entry<managed_brk>::run);
}

}  // namespace mpager::shim

EXPORTED void* dlmopen(Lmid_t number, const char* name, int flags) noexcept {
  using namespace mpager::shim;
  char path[PATH_MAX];
  void* const handle = Original<void*, Lmid_t, const char*, int>("dlmopen")(
      number, name != nullptr ? resolve_for(__builtin_return_address(0), name, path) : name, flags);
  if (handle != nullptr && is_under_pager() && !is_confined()) {
    redirect_namespace(handle);
  }
  return handle;
}

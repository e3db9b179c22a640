#include "userspace/shim/redirect.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <gnu/lib-names.h>
#include <pthread.h>

#include <cstring>

#include "userspace/shim/exec_calls.hpp"
#include "userspace/shim/memory_calls.hpp"
#include "userspace/shim/system_call.hpp"

namespace mpager::shim {
namespace {

constexpr uint8_t kCallOpcode = 0xE8;
constexpr uint64_t kCallBytes = 5;
constexpr uint64_t kForkBytesSearched = 2048;

// Writing through /proc works where a policy forbids writable code.
bool write_through_proc(uint64_t address, const void* code, size_t bytes) {
  const long memory = sys(SYS_open, "/proc/self/mem", O_WRONLY | O_CLOEXEC);
  const long written = sys(SYS_pwrite64, memory, code, bytes, address);
  sys(SYS_close, memory);
  return written == static_cast<long>(bytes);
}

bool overwrite_code(uint64_t address, const void* code, size_t bytes) {
  const uint64_t start = address & ~(kPage - 1);
  const uint64_t length = round_up(address + bytes) - start;
  if (failed(sys(SYS_mprotect, start, length, PROT_READ | PROT_WRITE | PROT_EXEC))) {
    return write_through_proc(address, code, bytes);
  }
  std::memcpy(reinterpret_cast<void*>(address), code, bytes);
  sys(SYS_mprotect, start, length, PROT_READ | PROT_EXEC);
  return true;
}

template <typename Function>
bool redirect(void* library, const char* name, Function* replacement) {
  const auto entry = reinterpret_cast<uint64_t>(::dlsym(library, name));
  // endbr64; movabs $replacement, %rax; jmp *%rax. The shortest of the functions is 32 bytes.
  uint8_t jump[] = {0xF3, 0x0F, 0x1E, 0xFA, 0x48, 0xB8, 0, 0, 0, 0, 0, 0, 0, 0, 0xFF, 0xE0};
  const auto target = reinterpret_cast<uint64_t>(replacement);
  std::memcpy(&jump[6], &target, sizeof target);
  return entry != 0 && overwrite_code(entry, jump, sizeof jump);
}

// The change lock must be taken after malloc's locks, which is later than any atfork handler runs.
// So the shim takes the place of the calls to _Fork inside fork. The compiler may have made one
// for programs with threads and another for those without.
bool redirect_fork(void* library) {
  const auto fork = reinterpret_cast<uint64_t>(::dlsym(library, "fork"));
  const auto inner = reinterpret_cast<uint64_t>(::dlsym(library, "_Fork"));
  plain_fork = reinterpret_cast<pid_t (*)()>(inner);
  bool has_redirected = false;
  for (uint64_t call = fork; inner != 0 && call < fork + kForkBytesSearched; ++call) {
    const auto* code = reinterpret_cast<const uint8_t*>(call);
    int32_t distance = 0;
    std::memcpy(&distance, code + 1, sizeof distance);
    if (code[0] == kCallOpcode && call + kCallBytes + distance == inner) {
      const auto wanted =
          static_cast<int64_t>(reinterpret_cast<uint64_t>(managed_fork) - (call + kCallBytes));
      distance = static_cast<int32_t>(wanted);
      if (distance != wanted || !overwrite_code(call + 1, &distance, sizeof distance)) {
        return false;
      }
      has_redirected = true;
    }
  }
  return has_redirected;
}

}  // namespace

bool redirect_c_library() {
  void* library = ::dlopen(LIBC_SO, RTLD_LAZY | RTLD_NOLOAD);
  // Nothing may be watched unless the calls that change it are under the lock.
  if (library == nullptr || !redirect(library, "munmap", managed_munmap) ||
      !redirect(library, "mremap", managed_mremap) ||
      !redirect(library, "madvise", managed_madvise) ||
      !redirect(library, "shmat", managed_shmat)) {
    return false;
  }
  if (!redirect_fork(library)) {
    ::pthread_atfork(prepare_fork, resume_in_parent, resume_in_child);
  }
  prepare_exec_calls();
  redirect(library, "execve", managed_execve);
  redirect(library, "execveat", managed_execveat);
  redirect(library, "fexecve", managed_fexecve);
  return redirect(library, "syscall", managed_syscall) && redirect(library, "mmap", managed_mmap) &&
         redirect(library, "brk", managed_brk);
}

}  // namespace mpager::shim

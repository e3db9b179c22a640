// System calls without the C library: the agent has no errno, and the shim replaces the library's
// own memory calls.
#pragma once

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include <cerrno>
#include <climits>
#include <cstdint>
#include <ctime>

namespace mpager::raw {

inline constexpr uint64_t kPage = 4096;

inline uint64_t round_up(uint64_t bytes) { return (bytes + kPage - 1) & ~(kPage - 1); }

inline long call_kernel(long number, long a = 0, long b = 0, long c = 0, long d = 0, long e = 0,
                        long f = 0) {
  register long r10 asm("r10") = d;
  register long r8 asm("r8") = e;
  register long r9 asm("r9") = f;
  asm volatile("syscall"
               : "+a"(number)
               : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
               : "rcx", "r11", "memory");
  return number;
}

// Returns the result, or minus the errno.
template <typename... Arguments>
long sys(long number, Arguments... arguments) {
  return call_kernel(number, (long)arguments...);
}

inline bool failed(long result) { return result < 0 && result > -4096; }

// 0 if there is no room.
inline uint64_t map_own_memory(uint64_t bytes, int advice) {
  const long address = sys(SYS_mmap, 0, bytes, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (failed(address) || failed(sys(SYS_madvise, address, bytes, advice))) {
    return 0;
  }
  return static_cast<uint64_t>(address);
}

// Runs `body` in a new task, with no help from the C library. Returns its id or minus the errno.
inline long start_task(uint64_t flags, uint64_t stack, int (*body)(void*), void* argument,
                       void* id_word = nullptr) {
  register void* r10 asm("r10") = id_word;
  long result = SYS_clone;
  asm volatile(
      "syscall; test %%eax, %%eax; jnz 1f;"
      "mov %[argument], %%rdi; call *%[body]; mov %%eax, %%edi; mov %[exit], %%eax; syscall;"
      "ud2; 1:"
      : "+a"(result)
      : "D"(flags), "S"(stack), "d"(id_word),
        "r"(r10), [body] "r"(body), [argument] "r"(argument), [exit] "i"(SYS_exit)
      : "rcx", "r11", "memory");
  return result;
}

inline uint64_t number_of(const volatile void* address) {
  return reinterpret_cast<uint64_t>(address);
}

inline void wait_while(const void* word, uint32_t value, const timespec* limit = nullptr) {
  sys(SYS_futex, word, FUTEX_WAIT, value, limit);
}

inline void wake_all(const void* word) { sys(SYS_futex, word, FUTEX_WAKE, INT_MAX); }

}  // namespace mpager::raw

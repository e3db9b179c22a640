/* musl has glibc's ABI, but no C++ library of its own in Debian. This is what it lacks for linking
 * C++ that was compiled with glibc's headers. */
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

char __libc_single_threaded = 0;

/* For unwinding. These workloads catch nothing, so an exception ends them either way. */
int _dl_find_object(void* address, void* result) {
  (void)address;
  (void)result;
  return -1;
}

/* musl's own answers from a cache, which is stale in the child of a raw fork. */
pid_t gettid(void) { return (pid_t)syscall(SYS_gettid); }

/* The names from glibc 2.38 on. */
unsigned long __isoc23_strtoul(const char* text, char** end, int base) {
  return strtoul(text, end, base);
}
unsigned long long __isoc23_strtoull(const char* text, char** end, int base) {
  return strtoull(text, end, base);
}

// The compiler calls these where it likes. The C library's could be a sanitizer's, which touch
// managed memory.
#include "userspace/os/arch/machine.hpp"

asm(".hidden memset, memcpy");

extern "C" void* memset(void* target, int byte, size_t bytes) noexcept {
  mpager::arch::fill_bytes(target, byte, bytes);
  return target;
}

extern "C" void* memcpy(void* target, const void* source, size_t bytes) noexcept {
  mpager::arch::copy_bytes(target, source, bytes);
  return target;
}

// The shim has no C library, and the compiler calls these where it likes.
#include "userspace/os/arch/machine.hpp"

asm(".hidden memset, memcpy, memcmp, memchr, strlen");

namespace {

// Or else the compiler would turn a loop into a call of the function that it is in.
size_t after(size_t index) {
  asm("" : "+r"(index));
  return index + 1;
}

}  // namespace

extern "C" void* memset(void* target, int byte, size_t bytes) noexcept {
  mpager::arch::fill_bytes(target, byte, bytes);
  return target;
}

extern "C" void* memcpy(void* target, const void* source, size_t bytes) noexcept {
  mpager::arch::copy_bytes(target, source, bytes);
  return target;
}

extern "C" int memcmp(const void* one, const void* other, size_t bytes) noexcept {
  int difference = 0;
  for (size_t index = 0; index < bytes && difference == 0; index = after(index)) {
    difference =
        static_cast<const uint8_t*>(one)[index] - static_cast<const uint8_t*>(other)[index];
  }
  return difference;
}

// C++ has two functions of this name.
extern "C" const void* find_byte(const void* start, int byte, size_t bytes) noexcept asm("memchr");
const void* find_byte(const void* start, int byte, size_t bytes) noexcept {
  const auto* const text = static_cast<const uint8_t*>(start);
  for (size_t index = 0; index < bytes; index = after(index)) {
    if (text[index] == static_cast<uint8_t>(byte)) {
      return text + index;
    }
  }
  return nullptr;
}

extern "C" size_t strlen(const char* text) noexcept {
  return static_cast<const char*>(find_byte(text, 0, SIZE_MAX)) - text;
}

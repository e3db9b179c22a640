#pragma once

namespace mpager {

// Starts to bring an address into the processor's cache. Any address is harmless.
inline void warm_cache(const void* address) {
  __builtin_prefetch(address);
  // g++ sees no effect in a prefetch, and drops the calls of a function that does nothing else.
  asm volatile("");
}

}  // namespace mpager

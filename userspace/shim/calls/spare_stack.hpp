// Stacks for hooks that may not fit on the program's own.
#pragma once

#include <atomic>
#include <cstdint>

namespace mpager::shim {

inline constexpr uint64_t kSpareStackBytes = 64 << 10;

// False if every one is taken. It needs hardly any stack itself.
bool call_on_spare_stack(void (*body)(void*), void* argument);
// If this runs on one, the word that frees it when it is cleared.
std::atomic<uint32_t>* claim_on_spare_stack();

}  // namespace mpager::shim

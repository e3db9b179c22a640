// Stacks for hooks that may not fit on the program's own.
#pragma once

#include <atomic>
#include <cstdint>

namespace mpager::shim {

// A child of vfork whose exec succeeds never comes back to free its stack. If the kernel cannot be
// asked to, the claim is given this value, and the stack is taken again when no other is left.
inline constexpr uint32_t kClaimInExec = 2;

// Unless that has been done. False if there is no room.
bool map_spare_stacks();
// False if every one is taken. It needs hardly any stack itself.
bool call_on_spare_stack(void (*body)(void*), void* argument);
// If this runs on one, the word that frees it when it is cleared.
std::atomic<uint32_t>* claim_on_spare_stack();

}  // namespace mpager::shim

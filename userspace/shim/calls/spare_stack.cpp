#include "userspace/shim/calls/spare_stack.hpp"

#include "userspace/os/arch/trapped_call.hpp"
#include "userspace/shim/link/state.hpp"

namespace mpager::shim {
namespace {

constexpr uint64_t kSpareStackBytes = 64 << 10;
constexpr uint64_t kAllStacksBytes = kSpareStacks * kSpareStackBytes;
constexpr uint32_t kClaimInUse = 1;

std::atomic<uint64_t> spare_stacks;
std::atomic<uint32_t> next_to_take_again;

// Returns its number, or -1.
int claim_stack() {
  for (int tries = 0; tries < 2 * kSpareStacks; ++tries) {
    const bool takes_again = tries >= kSpareStacks;
    const int number = takes_again ? static_cast<int>(next_to_take_again++ % kSpareStacks) : tries;
    if (uint32_t claim = takes_again ? kClaimInExec : 0;
        inherited.process->spare_stack_claims[number].compare_exchange_strong(claim, kClaimInUse)) {
      return number;
    }
  }
  return -1;
}

}  // namespace

// The advice keeps them from being taken for a heap. Kernels without huge pages refuse it.
bool map_spare_stacks() {
  if (spare_stacks != 0) {
    return true;
  }
  const long mapped = sys(SYS_mmap, 0, kAllStacksBytes, PROT_READ | PROT_WRITE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (failed(mapped)) {
    return false;
  }
  sys(SYS_madvise, mapped, kAllStacksBytes, MADV_NOHUGEPAGE);
  if (uint64_t none = 0; !spare_stacks.compare_exchange_strong(none, mapped)) {
    sys(SYS_munmap, mapped, kAllStacksBytes);
  }
  return true;
}

bool call_on_spare_stack(void (*body)(void*), void* argument) {
  const int number = map_spare_stacks() ? claim_stack() : -1;
  if (number >= 0) {
    arch::call_on_stack(spare_stacks + (number + 1) * kSpareStackBytes, body, argument);
    inherited.process->spare_stack_claims[number] = 0;
  }
  return number >= 0;
}

std::atomic<uint32_t>* claim_on_spare_stack() {
  const uint64_t offset = number_of(__builtin_frame_address(0)) - spare_stacks;
  return offset < kAllStacksBytes
             ? &inherited.process->spare_stack_claims[offset / kSpareStackBytes]
             : nullptr;
}

}  // namespace mpager::shim

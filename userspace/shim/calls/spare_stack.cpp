#include "userspace/shim/calls/spare_stack.hpp"

#include "userspace/os/arch/trapped_call.hpp"
#include "userspace/shim/link/state.hpp"

namespace mpager::shim {
namespace {

constexpr uint64_t kAllStacksBytes = kSpareStacks * kSpareStackBytes;

std::atomic<uint64_t> spare_stacks;

// The advice keeps them from being taken for a heap. Kernels without huge pages refuse it.
bool map_spare_stacks() {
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

}  // namespace

bool call_on_spare_stack(void (*body)(void*), void* argument) {
  if (spare_stacks == 0 && (inherited.is_confined || !map_spare_stacks())) {
    return false;
  }
  for (int number = 0; number < kSpareStacks; ++number) {
    if (std::atomic<uint32_t>& is_taken = inherited.process->is_spare_stack_taken[number];
        is_taken.exchange(1) == 0) {
      arch::call_on_stack(spare_stacks + (number + 1) * kSpareStackBytes, body, argument);
      is_taken = 0;
      return true;
    }
  }
  return false;
}

std::atomic<uint32_t>* claim_on_spare_stack() {
  const uint64_t offset = number_of(__builtin_frame_address(0)) - spare_stacks;
  return offset < kAllStacksBytes
             ? &inherited.process->is_spare_stack_taken[offset / kSpareStackBytes]
             : nullptr;
}

}  // namespace mpager::shim

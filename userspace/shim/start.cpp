// The shim is preloaded into every program that `mpager run` starts.
#include <cstdlib>
#include <cstring>

#include "userspace/shim/early_memory.hpp"
#include "userspace/shim/process.hpp"
#include "userspace/shim/redirect.hpp"
#include "userspace/shim/system_call.hpp"

namespace mpager::shim {
namespace {

bool learn_address_of_pager() {
  const char* address = std::getenv(protocol::kVariable);
  if (address == nullptr || std::strlen(address) != 2 * protocol::kNameLength) {
    return false;
  }
  std::memcpy(heritage.socket_name, address, protocol::kNameLength);
  std::memcpy(heritage.secret, address + protocol::kNameLength, protocol::kNameLength);
  return true;
}

// The state, the token page and one more, which keeps the token from merging with managed memory.
bool map_own_pages() {
  const uint64_t pages = map_own_memory(3 * kPage, MADV_WIPEONFORK);
  static_assert(sizeof(Process) <= kPage);
  heritage.process = reinterpret_cast<Process*>(pages);
  heritage.token_page = pages + kPage;
  return pages != 0;
}

// A process that cannot be managed runs on as it would natively, and the pager reports it.
__attribute__((constructor)) void start() {
  if (!learn_address_of_pager() || !map_own_pages()) {
    return;
  }
  heritage.process->link = Link::kUnmanaged;
  if (!redirect_c_library()) {
    return;
  }
  const ChangeLock lock;
  heritage.process->link = Link::kUntried;
  if (attach()) {
    watch_early_memory();
  }
}

}  // namespace
}  // namespace mpager::shim

// The shim is preloaded into every program that `mpager run` starts.
#include <cstdlib>
#include <cstring>

#include "userspace/shim/early_memory.hpp"
#include "userspace/shim/escape.hpp"
#include "userspace/shim/interposing.hpp"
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

bool come_under_pager() {
  if (!map_own_pages()) {
    return false;
  }
  heritage.process->link = Link::kUnmanaged;
  if (!redirect_c_library()) {
    return false;
  }
  const ChangeLock lock;
  heritage.process->link = Link::kUntried;
  if (!attach()) {
    return false;
  }
  watch_early_memory();
  return true;
}

// A process that cannot be managed runs on as it would natively.
__attribute__((constructor)) void start() {
  if (learn_address_of_pager() && !come_under_pager()) {
    ProgramFile(AT_FDCWD, "/proc/self/exe")
        .report(protocol::EscapeCause::kNoAgent, heritage.socket_name, heritage.secret);
  }
}

}  // namespace
}  // namespace mpager::shim

// AddressSanitizer otherwise refuses to start behind another library.
EXPORTED const char* __asan_default_options() { return "verify_asan_link_order=0"; }

#include "userspace/shim/early_memory.hpp"

#include <fcntl.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "userspace/agent/agent.hpp"

namespace mpager::shim {
namespace {

// Smaller mappings are mostly the loader's own, and not worth a system call each.
constexpr uint64_t kLeastBytes = 64 * kPage;
constexpr uint64_t kListingBytes = 1 << 20;

struct Area {
  uint64_t start = 0;
  uint64_t end = 0;
  char permissions[5] = {};
  bool is_anonymous = false;
  bool is_heap = false;

  bool contains(uint64_t address) const { return start <= address && address < end; }
  bool is_guard() const { return end - start < kLeastBytes && permissions[0] == '-'; }
};

Area parse_area(const char* line) {
  Area area;
  char* rest = nullptr;
  area.start = std::strtoul(line, &rest, 16);
  area.end = std::strtoul(rest + 1, &rest, 16);
  int name_at = 0;
  std::sscanf(rest, "%4s %*s %*s %*s %n", area.permissions, &name_at);
  const char* name = rest + name_at;
  area.is_heap = std::strcmp(name, "[heap]") == 0;
  area.is_anonymous = area.is_heap || *name == '\0' || std::strncmp(name, "[anon:", 6) == 0;
  return area;
}

bool is_worth_watching(const Area& area, const Area& previous, uint64_t listing) {
  const bool is_own = area.contains(heritage.process->agent_memory) ||
                      area.contains(heritage.own_pages) || area.contains(listing);
  const bool is_thread_stack = previous.end == area.start && previous.is_guard();
  return area.is_anonymous && area.permissions[3] == 'p' && !is_own && !is_thread_stack &&
         (area.is_heap || area.end - area.start >= kLeastBytes);
}

void read_listing(char* listing) {
  const long file = sys(SYS_open, "/proc/self/maps", O_RDONLY | O_CLOEXEC);
  for (long filled = 0, bytes = 1; bytes > 0; filled += bytes) {
    bytes = sys(SYS_read, file, listing + filled, kListingBytes - 1 - filled);
  }
  sys(SYS_close, file);
}

}  // namespace

void watch_early_memory() {
  // Its advice keeps the listing from merging with a mapping of the program's.
  const uint64_t listing = map_own_memory(kListingBytes, MADV_DONTFORK);
  if (listing == 0) {
    return;
  }
  auto* line = reinterpret_cast<char*>(listing);
  read_listing(line);
  Area previous;
  for (char* end = nullptr; (end = std::strchr(line, '\n')) != nullptr; line = end + 1) {
    *end = '\0';
    const Area area = parse_area(line);
    if (is_worth_watching(area, previous, listing)) {
      call_pager(protocol::Call::kAdopt, area.start, area.end - area.start);
    }
    previous = area;
  }
  sys(SYS_munmap, listing, kListingBytes);
}

}  // namespace mpager::shim

#include "userspace/region/directory.hpp"

#include <map>
#include <tuple>

#include "common/system/signals.hpp"

namespace mpager::directory {
namespace {

// A change takes both locks, with signals blocked, and touches no region. Fork and exit take only
// the first, since whatever they wait for may need a fault to be served.
struct Directory {
  pid_t owner = ::getpid();
  std::mutex changes;
  SpaceMutex mutex{true};
  std::map<uint64_t, Region*> regions;  // by their ends
};

// Never freed, since threads may still fault while the process exits.
std::atomic<Directory*> current = nullptr;
sigset_t mask_before_fork;

uint64_t end_of(const Region& region) {
  return address_at(region.pages().data()) + region.pages().size();
}

void before_fork() {
  const sigset_t all = asynchronous_signals();
  sigset_t before;
  ::pthread_sigmask(SIG_BLOCK, &all, &before);
  current.load()->changes.lock();
  mask_before_fork = before;
}

void after_fork_in_parent() {
  const sigset_t before = mask_before_fork;
  current.load()->changes.unlock();
  ::pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

// The child has holes where the regions were. Its next mmap could fill one with zeros.
void after_fork_in_child() {
  for (const auto& [end, region] : current.load()->regions) {
    std::ignore = ::mmap(region->pages().data(), region->pages().size(), PROT_NONE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1, 0);
  }
  current = new Directory();
  ::pthread_sigmask(SIG_SETMASK, &mask_before_fork, nullptr);
}

Directory& open_directory() {
  static const bool is_open = [] {
    current = new Directory();
    return ::pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child) == 0;
  }();
  if (!is_open) {
    throw std::bad_alloc();
  }
  return *current;
}

}  // namespace

void add(Region& region) {
  Directory& directory = open_directory();
  const std::lock_guard no_fork(directory.changes);
  const std::lock_guard lock(directory.mutex);
  directory.regions[end_of(region)] = &region;
}

void remove(const Region& region) {
  Directory& directory = *current;
  const std::lock_guard no_fork(directory.changes);
  const std::lock_guard lock(directory.mutex);
  directory.regions.erase(end_of(region));
}

void for_each(void (*visit)(Region&)) {
  Directory* directory = current;
  if (directory == nullptr || directory->owner != ::getpid()) {
    return;
  }
  const std::lock_guard lock(directory->changes);
  for (const auto& [end, region] : directory->regions) {
    visit(*region);
  }
}

Region* find(uint64_t address) {
  Directory* directory = current;
  // The child of a raw fork has its parent's directory.
  if (directory == nullptr || directory->owner != ::getpid()) {
    return nullptr;
  }
  const std::shared_lock lock(directory->mutex);
  const auto entry = directory->regions.upper_bound(address);
  return entry != directory->regions.end() && address_at(entry->second->pages().data()) <= address
             ? entry->second
             : nullptr;
}

}  // namespace mpager::directory

// <mpager/mpager.h>. No exception gets out of here. The caller's pointers may lead into a region,
// so they are followed only while no lock is held.
#include <cstring>
#include <set>

#include "common/base/text.hpp"
#include "common/system/signals.hpp"
#include "userspace/region/directory.hpp"
#include "userspace/region/last_thread.hpp"
#include "userspace/region/losses.hpp"
#include "userspace/region/region_pager.hpp"

struct mpager_pager {
  explicit mpager_pager(const mpager::RegionPagerOptions& options)
      : first_policy(mpager::check_live_policy(options.pager.policy)),
        pager(mpager::Keeper::make_on<mpager::RegionPager>(&keeper, options, first_policy, keeper,
                                                           record_error)) {
    mpager::end_with_last_thread();
  }

  const pid_t owner = ::getpid();
  // The caller loads and unloads it, since it may hold the loader's lock, as a constructor does.
  const mpager::PolicySpec first_policy;
  std::string record_error;
  mpager::Keeper keeper;
  mpager::Keeper::Kept<mpager::RegionPager> pager;
  std::mutex mutex;  // guards the regions
  std::set<mpager_region*> regions;
};

struct mpager_region {
  mpager_pager& pager;
  std::unique_ptr<mpager::Region> region;
};

namespace mpager {
namespace {

constexpr uint32_t kOptionFlags = MPAGER_NO_PREFETCH | MPAGER_NO_DIRECT | MPAGER_CONTROL;
constexpr uint32_t kFileFlags = MPAGER_FILE_READ_ONLY | MPAGER_FILE_CREATE;
// The sizes of the first release.
constexpr size_t kLeastOptionsBytes = offsetof(mpager_options, record_path) + sizeof(char*);

// Not a string, whose destructor would run before those of static objects that still call in.
thread_local std::array<char, 1024> last_error;
// How many files lost changes in this thread's latest call.
thread_local int last_losses = 0;

int fail(int error, std::string_view reason) {
  last_error[reason.copy(last_error.data(), last_error.size() - 1)] = '\0';
  return -error;
}

template <typename Body>
int attempt(Body body) noexcept {
  const NoCancellation uninterrupted;
  // A handler could touch a region while this thread holds the pager's locks.
  const BlockedSignals blocked;
  last_losses = 0;
  try {
    body();
    return 0;
  } catch (const SystemError& error) {
    return fail(error.code(), error.what());
  } catch (const InputError& error) {
    return fail(EINVAL, error.what());
  } catch (const std::bad_alloc&) {
    return fail(ENOMEM, "out of memory");
  } catch (const std::system_error& error) {
    return fail(error.code().value(), error.what());
  } catch (const std::exception& error) {
    return fail(EIO, error.what());
  }
}

void require(bool condition, const char* complaint) {
  if (!condition) {
    throw InputError(complaint);
  }
}

template <typename T>
T& given(T* pointer, const char* name) {
  if (pointer == nullptr) {
    throw InputError(std::string("the argument '") + name + "' is NULL");
  }
  return *pointer;
}

RegionPager& own(mpager_pager* pager) {
  if (given(pager, "pager").owner != ::getpid()) {
    throw SystemError("this pager belongs to the process that this one was forked from", ECHILD);
  }
  return *pager->pager;
}

Region& own(mpager_region* region) {
  own(&given(region, "region").pager);
  return *region->region;
}

RegionPagerOptions translate(const mpager_options& given_options) {
  require(given_options.size >= kLeastOptionsBytes,
          "set options.size to sizeof(struct mpager_options)");
  mpager_options typed{};
  std::memcpy(&typed, &given_options, std::min<size_t>(given_options.size, sizeof typed));
  const std::span newer = std::span(reinterpret_cast<const char*>(&given_options),
                                    std::max<size_t>(typed.size, sizeof typed))
                              .subspan(sizeof typed);
  require(std::ranges::count(newer, 0) == std::ssize(newer) && (typed.flags & ~kOptionFlags) == 0,
          "the options ask for something that this version of the library does not have");
  require((typed.fault_modes & ~uint32_t{MPAGER_FAULTS_ANY}) == 0,
          "options.fault_modes has a bit that is no mpager_fault_mode");
  require(typed.store <= MPAGER_STORE_TIERED, "options.store is no mpager_store");
  constexpr std::array kStores{"file", "compressed", "tiered"};
  const auto text_or = [](const char* text, const std::string& fallback) {
    return text != nullptr && *text != '\0' ? std::string(text) : fallback;
  };
  const std::string name = text_or(typed.name, "");
  const std::string url = text_or(typed.store_url, "");
  require(url.empty() || url.find(':') != std::string::npos,
          "options.store_url must be valkey://HOST:PORT[,HOST:PORT...] or redis://...");
  return {
      .pager = {.budget_bytes = typed.budget_bytes,
                .policy = text_or(typed.policy, kDefaultPolicy),
                .prefetches = (typed.flags & MPAGER_NO_PREFETCH) == 0,
                .record_path = text_or(typed.record_path, "")},
      .store = {.directory = text_or(typed.store_dir, default_store_directory()),
                .direct = (typed.flags & MPAGER_NO_DIRECT) == 0,
                .names = {"the option store_dir", "MPAGER_NO_DIRECT"},
                .kind = url.empty() ? kStores[typed.store] : url,
                .password =
                    text_or(typed.store_password, or_empty(std::getenv(kPasswordVariable)))},
      .has_chosen_place = typed.store_dir != nullptr || !url.empty(),
      .fault_modes = typed.fault_modes != 0 ? typed.fault_modes : uint32_t{MPAGER_FAULTS_THREAD},
      .takes_control = (typed.flags & MPAGER_CONTROL) != 0 || !name.empty(),
      .name = name};
}

mpager_stats summarise(const PagerStatus& status, mpager_fault_mode mode) {
  const Counters& counters = status.counters;
  return {.fault_mode = mode,
          .budget_bytes = status.budget_pages * kPageBytes,
          .resident_bytes = status.resident_pages * kPageBytes,
          .peak_resident_bytes = counters.peak_resident * kPageBytes,
          .managed_bytes = status.managed_pages * kPageBytes,
          .pinned_bytes = status.pinned_pages * kPageBytes,
          .compressed_bytes = status.store_ram_pages * kPageBytes,
          .first_touch_faults = counters.first_touch_faults,
          .soft_faults = counters.soft_faults,
          .hard_faults = counters.hard_faults,
          .evictions = counters.evictions,
          .pages_read = counters.pages_read,
          .pages_written = counters.pages_written,
          .prefetched = counters.prefetched,
          .prefetch_used = counters.prefetch_used,
          .policy_swaps = status.engine.swaps,
          .policy_fallbacks = status.engine.fallbacks,
          .store_errors = counters.store_errors,
          .latency_p50_ns = status.latency_ns.percentile(50),
          .latency_p99_ns = status.latency_ns.percentile(99),
          .latency_p999_ns = status.latency_ns.percentile(99.9),
          .read_ns = counters.read_ns,
          .install_ns = counters.install_ns,
          .reclaim_ns = counters.reclaim_ns,
          .policy_cpu_ns = status.engine.policy_cpu_ns};
}

mpager_region* add_region(mpager_pager& pager, std::unique_ptr<Region> region) {
  auto handle = std::make_unique<mpager_region>(mpager_region{pager, std::move(region)});
  const std::lock_guard lock(pager.mutex);
  pager.regions.insert(handle.get());
  try {
    directory::add(*handle->region);
  } catch (...) {
    pager.regions.erase(handle.get());
    throw;
  }
  return handle.release();
}

void destroy(mpager_region* region) {
  directory::remove(*region->region);
  {
    const std::lock_guard lock(region->pager.mutex);
    region->pager.regions.erase(region);
  }
  delete region;
}

}  // namespace
}  // namespace mpager

using namespace mpager;

const char* mpager_error(void) {
  losses::acknowledge(std::exchange(last_losses, 0));
  return last_error.data();
}

int mpager_open(const mpager_options* options, mpager_pager** pager) {
  return attempt([&] {
    given(pager, "pager") = nullptr;
    *pager = new mpager_pager(translate(given(options, "options")));
  });
}

int mpager_close(mpager_pager* pager) {
  if (pager == nullptr) {
    return 0;
  }
  return attempt([&] {
    own(pager);
    const std::unique_ptr<mpager_pager> owned(pager);
    std::exception_ptr first_failure;
    while (!pager->regions.empty()) {
      mpager_region* region = *pager->regions.begin();
      if (const std::exception_ptr failure = losses::sync_for_last_time(*region->region)) {
        first_failure = first_failure ? first_failure : failure;
        ++last_losses;
      }
      destroy(region);
    }
    if (first_failure) {
      std::rethrow_exception(first_failure);
    }
    pager->pager.reset();
    if (!pager->record_error.empty()) {
      losses::report(pager->record_error);
      throw SystemError(pager->record_error, EIO);
    }
  });
}

int mpager_set_policy(mpager_pager* pager, const char* spec) {
  return attempt([&] { own(pager).core().swap_policy(&given(spec, "spec")); });
}

int mpager_set_budget(mpager_pager* pager, uint64_t bytes) {
  return attempt([&] { own(pager).set_budget(bytes); });
}

int mpager_get_stats(mpager_pager* pager, mpager_stats* stats) {
  return attempt([&] {
    const uint32_t size = given(stats, "stats").size;
    require(size >= offsetof(mpager_stats, budget_bytes),
            "set stats.size to sizeof(struct mpager_stats)");
    mpager_stats all = summarise(own(pager).core().status(), pager->pager->mode());
    all.size = size;
    std::memset(stats, 0, size);
    std::memcpy(stats, &all, std::min<size_t>(size, sizeof all));
  });
}

int mpager_get_stats_json(mpager_pager* pager, char** json) {
  return attempt([&] {
    given(json, "json") = nullptr;
    *json = ::strdup(to_json(own(pager).status()).c_str());
    if (*json == nullptr) {
      throw std::bad_alloc();
    }
  });
}

int mpager_map(mpager_pager* pager, size_t bytes, mpager_region** region) {
  return attempt([&] {
    given(region, "region") = nullptr;
    std::unique_ptr<Region> mapped = own(pager).map(bytes);
    *region = add_region(*pager, std::move(mapped));
  });
}

int mpager_map_file(mpager_pager* pager, const char* path, uint64_t offset, size_t bytes,
                    uint32_t flags, mpager_region** region) {
  return attempt([&] {
    given(region, "region") = nullptr;
    require((flags & ~kFileFlags) == 0, "'flags' has a bit that is no mpager_file_flag");
    std::unique_ptr<Region> mapped =
        own(pager).map_file({.path = &given(path, "path"),
                             .offset = offset,
                             .bytes = bytes,
                             .is_writable = (flags & MPAGER_FILE_READ_ONLY) == 0,
                             .creates = (flags & MPAGER_FILE_CREATE) != 0});
    *region = add_region(*pager, std::move(mapped));
  });
}

int mpager_unmap(mpager_region* region) {
  if (region == nullptr) {
    return 0;
  }
  return attempt([&] {
    own(region).sync();
    destroy(region);
  });
}

void* mpager_region_data(const mpager_region* region) {
  return region != nullptr ? region->region->pages().data() : nullptr;
}

size_t mpager_region_size(const mpager_region* region) {
  return region != nullptr ? region->region->bytes() : 0;
}

int mpager_sync(mpager_region* region) {
  return attempt([&] { own(region).sync(); });
}

int mpager_pin(mpager_region* region, size_t offset, size_t bytes) {
  return attempt([&] { own(region).pin(offset, bytes); });
}

int mpager_unpin(mpager_region* region, size_t offset, size_t bytes) {
  return attempt([&] { own(region).unpin(offset, bytes); });
}

int mpager_prefetch(mpager_region* region, size_t offset, size_t bytes) {
  return attempt([&] { own(region).prefetch(offset, bytes); });
}

int mpager_discard(mpager_region* region, size_t offset, size_t bytes) {
  return attempt([&] { own(region).discard(offset, bytes); });
}

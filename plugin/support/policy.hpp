// Turns a C++ class into an ops table. No exception crosses the ABI: one fails the policy.
//
//   class Mine : public Policy<MyPageRecord> {
//    public:
//     explicit Mine(mpager_host& host);
//     void admit(Page);  // or (const Request&), or a whole batch: (const mpager_requests&)
//     Page evict();      // or (const mpager_eviction&), or a whole batch:
//                        // uint32_t evict(const mpager_eviction&, std::span<Page> victims)
//     void remove(Page);
//
//     // Optional:
//     void access(Page);  // in the same three forms as admit
//     void park(Page);
//     void restore(Page);
//     void resize();
//     uint32_t prefetch(std::span<Page>);
//     void report();
//     std::unique_ptr<Snapshot> snapshot();
//     static std::unique_ptr<Table> refit(Snapshot&);
//     void adopt();
//   };
//   constexpr mpager_policy kMine = make_policy<Mine>({.name = "mine", .summary = "..."});
//   MPAGER_POLICY(kMine);
//
// The single forms run in a loop inside one hook, so the host's flags and its count of resident
// pages do not change between the victims of one batch.
#pragma once

#include <cstdint>
#include <exception>
#include <memory>
#include <span>
#include <type_traits>

#include "mpager/policy.h"

namespace mpager::plugin {

using Page = mpager_page;
inline constexpr Page kNoPage = MPAGER_NO_PAGE;

// One row of a batch.
class Request {
 public:
  Request(const mpager_requests& batch, uint32_t row) : batch_(batch), row_(row) {}

  Page page() const { return batch_.pages[row_]; }
  uint32_t flags() const { return batch_.flags; }
  uint64_t time() const { return batch_.time + (batch_.flags == 0 ? row_ : 0); }
  uint64_t next_use() const { return batch_.next_use ? batch_.next_use[row_] : MPAGER_NEVER; }
  uint64_t units() const { return batch_.units ? batch_.units[row_] : 1; }
  double cost() const { return batch_.cost ? batch_.cost[row_] : 1; }
  uint32_t owner() const { return batch_.owner ? batch_.owner[row_] : 0; }

 private:
  const mpager_requests& batch_;
  uint32_t row_;
};

struct NoRecord {};

// The base of a policy that keeps one Record for each page. A record starts as zero bytes.
template <typename Record = NoRecord>
class Policy {
  static_assert(std::is_trivially_copyable_v<Record>);

 public:
  static constexpr uint32_t kPageBytes = std::is_empty_v<Record> ? 0 : sizeof(Record);

  explicit Policy(mpager_host& host) : host_(host) {}

 protected:
  mpager_host& host() const { return host_; }
  // Holds until the hook returns.
  Record& record(Page page) const { return static_cast<Record*>(host_.page_data)[page]; }
  bool is_resident(Page page) const { return has_flag(page, MPAGER_PAGE_RESIDENT); }
  bool is_held(Page page) const { return has_flag(page, MPAGER_PAGE_HELD); }
  bool is_mapped(Page page) const { return has_flag(page, MPAGER_PAGE_MAPPED); }
  const mpager_value& param(size_t position) const { return host_.params[position]; }
  uint64_t random() const { return host_.random(&host_); }
  uint32_t random_below(uint32_t bound) const {
    return static_cast<uint32_t>((random() >> 32) * bound >> 32);
  }
  // The latest result of refit, or null.
  template <typename Table>
  const Table* table() const {
    return static_cast<const Table*>(host_.table);
  }

 private:
  bool has_flag(Page page, uint8_t flag) const { return (host_.page_flags[page] & flag) != 0; }

  mpager_host& host_;
};

struct Description {
  const char* name;
  const char* summary;
  uint32_t flags = 0;
  const mpager_param* params = nullptr;  // ended by an entry without a name
};

namespace detail {

template <typename Action>
auto guarded(mpager_host& host, Action action) noexcept -> decltype(action()) {
  try {
    return action();
  } catch (const std::bad_alloc&) {
    host.fail(&host, "out of memory");
  } catch (const std::exception& error) {
    host.fail(&host, error.what());
  } catch (...) {
    host.fail(&host, "it threw an exception");
  }
  return decltype(action())();
}

template <typename T, typename Hook>
void deliver(T& policy, Hook hook, const mpager_requests& batch) {
  if constexpr (std::is_invocable_v<Hook, T&, const mpager_requests&>) {
    (policy.*hook)(batch);
  } else {
    for (uint32_t row = 0; row < batch.count; ++row) {
      if constexpr (std::is_invocable_v<Hook, T&, Page>) {
        (policy.*hook)(batch.pages[row]);
      } else {
        (policy.*hook)(Request(batch, row));
      }
    }
  }
}

template <typename T>
uint32_t choose(T& policy, const mpager_eviction& ask, std::span<Page> victims) {
  if constexpr (requires { policy.evict(ask, victims); }) {
    return policy.evict(ask, victims);
  } else {
    for (uint32_t count = 0; count < ask.wanted; ++count) {
      if constexpr (requires { policy.evict(ask); }) {
        victims[count] = policy.evict(ask);
      } else {
        victims[count] = policy.evict();
      }
      if (victims[count] == kNoPage) {
        return count;
      }
    }
    return ask.wanted;
  }
}

template <typename T>
struct Instance {
  explicit Instance(mpager_host& its_host) : host(its_host), policy(its_host) {}

  template <typename Action>
  static auto with(void* state, Action action) noexcept {
    auto& instance = *static_cast<Instance*>(state);
    return guarded(instance.host, [&] { return action(instance.policy); });
  }

  mpager_host& host;
  T policy;
};

template <typename T>
constexpr void add_required_hooks(mpager_policy& ops) {
  ops.init = [](mpager_host* host) -> void* {
    return guarded(*host, [&] { return new Instance<T>(*host); });
  };
  ops.destroy = [](void* state) { delete static_cast<Instance<T>*>(state); };
  ops.admit = [](void* state, const mpager_requests* misses) {
    Instance<T>::with(state, [&](T& policy) { deliver(policy, &T::admit, *misses); });
  };
  ops.evict = [](void* state, const mpager_eviction* ask, Page* victims) {
    return Instance<T>::with(state, [&](T& policy) {
      return choose(policy, *ask, {victims, ask->room});
    });
  };
  ops.remove = [](void* state, Page page) {
    Instance<T>::with(state, [&](T& policy) { policy.remove(page); });
  };
}

// Hooks are found by name alone, so that one with a wrong signature fails to compile.
template <typename T>
constexpr void add_optional_hooks(mpager_policy& ops) {
  if constexpr (requires { &T::access; }) {
    ops.access = [](void* state, const mpager_requests* hits) {
      Instance<T>::with(state, [&](T& policy) { deliver(policy, &T::access, *hits); });
    };
  }
  if constexpr (requires { &T::park; }) {
    ops.park = [](void* state, const Page* pages, uint32_t count) {
      Instance<T>::with(state, [&](T& policy) {
        for (const Page page : std::span(pages, count)) {
          policy.park(page);
        }
      });
    };
  }
  if constexpr (requires { &T::restore; }) {
    ops.restore = [](void* state, Page page) {
      Instance<T>::with(state, [&](T& policy) { policy.restore(page); });
    };
  }
  if constexpr (requires { &T::resize; }) {
    ops.resize = [](void* state) { Instance<T>::with(state, [](T& policy) { policy.resize(); }); };
  }
  if constexpr (requires { &T::prefetch; }) {
    ops.prefetch = [](void* state, Page* pages, uint32_t room) {
      return Instance<T>::with(state, [&](T& policy) { return policy.prefetch({pages, room}); });
    };
  }
  if constexpr (requires { &T::report; }) {
    ops.report = [](void* state) { Instance<T>::with(state, [](T& policy) { policy.report(); }); };
  }
  if constexpr (requires { &T::adopt; }) {
    ops.adopt = [](void* state) { Instance<T>::with(state, [](T& policy) { policy.adopt(); }); };
  }
}

template <typename T>
constexpr void add_refit_hooks(mpager_policy& ops) {
  using Snapshot = typename decltype(std::declval<T&>().snapshot())::element_type;
  using Table = typename decltype(T::refit(std::declval<Snapshot&>()))::element_type;
  ops.snapshot = [](void* state) -> void* {
    return Instance<T>::with(state, [](T& policy) { return policy.snapshot().release(); });
  };
  ops.refit = [](void* taken) -> void* {
    const std::unique_ptr<Snapshot> snapshot(static_cast<Snapshot*>(taken));
    try {
      return const_cast<std::remove_const_t<Table>*>(T::refit(*snapshot).release());
    } catch (...) {
      return nullptr;  // A worker may not touch the host, so the old table stays.
    }
  };
  ops.free_table = [](void* table) { delete static_cast<Table*>(table); };
}

}  // namespace detail

template <typename T>
constexpr mpager_policy make_policy(const Description& description) noexcept {
  mpager_policy ops{.abi = MPAGER_POLICY_ABI,
                    .size = sizeof(mpager_policy),
                    .name = description.name,
                    .summary = description.summary,
                    .flags = description.flags,
                    .page_bytes = T::kPageBytes,
                    .params = description.params};
  detail::add_required_hooks<T>(ops);
  detail::add_optional_hooks<T>(ops);
  if constexpr (requires { &T::snapshot; }) {
    detail::add_refit_hooks<T>(ops);
  }
  return ops;
}

}  // namespace mpager::plugin

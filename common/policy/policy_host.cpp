#include "common/policy/policy_host.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstring>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "common/policy/inner_policy.hpp"
#include "common/system/prefault.hpp"

namespace mpager {
namespace {

constexpr int kMaxNesting = 8;

// SplitMix64.
uint64_t next_random(uint64_t& state) {
  uint64_t mixed = state += 0x9e3779b97f4a7c15;
  mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
  mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
  return mixed ^ (mixed >> 31);
}

// Dense bytes are backed a step ahead. A page that is read first and then written would fault
// twice, and interrupt every other thread.
void grow(ZeroedBytes& bytes, size_t old_size, size_t size, bool is_dense) {
  constexpr size_t kStep = 64 * kKiB;
  if (is_dense && size / kStep != old_size / kStep) [[unlikely]] {
    const size_t step_start = size / kStep * kStep;
    bytes.grow_to(step_start + kStep);
    prefault(bytes.data() + step_start, kStep);
  }
  bytes.grow_to(size);
}

}  // namespace

std::string why_unfit(const mpager_policy& policy, const HostOptions& options) {
  const bool live = (options.flags & MPAGER_HOST_LIVE) != 0;
  if ((policy.flags & MPAGER_NEEDS_FUTURE) != 0 && !options.page_at) {
    return "it must see the future, which only 'mpager sim' shows it";
  }
  if ((policy.flags & MPAGER_NEEDS_CHAIN) != 0 && options.chain == nullptr) {
    return "it needs a Markov chain, which 'mpager sim --chain FILE' gives it";
  }
  if ((policy.flags & MPAGER_SIMULATOR_ONLY) != 0 && live) {
    return fmt::format("it is too slow for a pager, and runs only in 'mpager sim'. {}",
                       or_empty(policy.summary));
  }
  return "";
}

PolicyHost::PolicyHost(const PolicySpec& spec, HostOptions options, PolicyHost* owner)
    : spec_(spec),
      ops_(*spec.policy),
      options_(std::move(options)),
      owner_(owner),
      random_state_(options_.seed) {
  for (const PolicySpec::Value& value : spec_.values) {
    values_.push_back({value.integer, value.real, value.text.c_str()});
  }
  abi_.self = this;
  abi_.size = sizeof(mpager_host);
  abi_.flags = options_.flags;
  abi_.capacity = options_.capacity;
  abi_.params = values_.data();
  abi_.chain = options_.chain;
  abi_.graph = options_.graph;
  offer_services();
  grow_to(std::max(abi_.chain != nullptr ? abi_.chain->states : 0,
                   abi_.graph != nullptr ? abi_.graph->nodes : 0));

  if (const std::string reason = why_unfit(ops_, options_); !reason.empty()) {
    fail(reason);
    return;
  }
  state_ = ops_.init(&abi_);
  if (state_ == nullptr) {
    fail("its init returned NULL");
  }
  finish_hook();
}

PolicyHost::~PolicyHost() {
  if (state_ != nullptr) {
    ops_.destroy(state_);
  }
  inners_.clear();
  if (abi_.table != nullptr) {
    ops_.free_table(const_cast<void*>(abi_.table));
  }
}

void PolicyHost::offer_services() {
  abi_.random = [](mpager_host* abi) { return next_random(from(abi).random_state_); };
  abi_.page_number = [](mpager_host* abi, PageId page) -> uint64_t {
    const auto& number_of = from(abi).options_.page_number;
    return number_of && page < abi->page_limit ? number_of(page) : page;
  };
  abi_.page_at = [](mpager_host* abi, uint64_t time) {
    const auto& page_at = from(abi).options_.page_at;
    return page_at ? page_at(time) : kNoPage;
  };
  abi_.request_refit = [](mpager_host* abi) {
    from(abi).refit_requested_ = from(abi).ops_.refit != nullptr;
  };
  abi_.fail = [](mpager_host* abi, const char* reason) { from(abi).fail(or_empty(reason)); };
  abi_.open_inner = [](mpager_host* abi, const mpager_inner_options* options) {
    return from(abi).open_inner(*options);
  };
  abi_.report_text = [](mpager_host* abi, const char* key, const char* value) {
    from(abi).report_.emplace_back(or_empty(key), or_empty(value));
  };
  abi_.report_number = [](mpager_host* abi, const char* key, double value) {
    from(abi).report_.emplace_back(or_empty(key), value);
  };
}

void PolicyHost::grow_to(PageId limit) {
  const bool is_dense = (options_.flags & MPAGER_HOST_LIVE) == 0;
  grow(flags_, abi_.page_limit, limit, is_dense);
  grow(records_, size_t{abi_.page_limit} * ops_.page_bytes, size_t{limit} * ops_.page_bytes,
       is_dense);
  abi_.page_flags = flags_.data();
  abi_.page_data = records_.data();
  abi_.page_limit = limit;
}

void PolicyHost::fail(const std::string& reason) {
  if (failed()) {
    return;
  }
  failure_ = reason.empty() ? "it gave up without a reason" : reason;
  if (owner_ != nullptr) {
    owner_->fail(fmt::format("its inner policy '{}' failed: {}", spec_.text, failure_));
  }
}

void PolicyHost::park(std::span<const PageId> pages) {
  for (const PageId page : pages) {
    set_flag(page, MPAGER_PAGE_MAPPED, false);
  }
  call(ops_.park, pages.data(), static_cast<uint32_t>(pages.size()));
}

uint32_t PolicyHost::evict(const mpager_eviction& ask, PageId* victims, uint8_t* former_flags) {
  if (ask.incoming != kNoPage) {
    make_known(ask.incoming);
  }
  const uint32_t count = failed() ? 0 : ops_.evict(state_, &ask, victims);
  if (failed()) [[unlikely]] {
    return 0;
  }
  if (count == 0 || count > ask.room) [[unlikely]] {
    fail(count == 0
             ? fmt::format("evict returned no victim, though {} pages are resident", resident())
             : fmt::format("evict returned {} victims, with room for {}", count, ask.room));
    return 0;
  }
  for (uint32_t at = 0; at < count; ++at) {
    if (!is_resident(victims[at])) [[unlikely]] {
      reject_victim(victims[at], {victims, at});
      return 0;
    }
    if (former_flags != nullptr) {
      former_flags[at] = flags(victims[at]);
    }
    set_flag(victims[at], UINT8_MAX, false);
  }
  abi_.resident -= count;
  finish_hook();
  return count;
}

void PolicyHost::reject_victim(PageId page, std::span<const PageId> earlier) {
  const bool repeated = std::ranges::find(earlier, page) != earlier.end();
  fail(fmt::format("evict returned page {}{}", page,
                   repeated               ? " twice"
                   : page >= page_limit() ? ", which does not exist"
                                          : ", which is not resident"));
}

void PolicyHost::restore(PageId page, uint64_t time) {
  if (ops_.restore == nullptr) {
    admit(make_requests({&page, 1}, time, MPAGER_REQUEST_REPLAYED));
  } else {
    make_resident(page);
    call(ops_.restore, page);
  }
}

void PolicyHost::remove(PageId page) {
  if (page >= page_limit()) {
    return;
  }
  if (!failed()) {
    ops_.remove(state_, page);
  }
  abi_.resident -= is_resident(page) ? 1 : 0;
  set_flag(page, UINT8_MAX, false);
  std::fill_n(records_.data() + size_t{page} * ops_.page_bytes, ops_.page_bytes, 0);
  finish_hook();
}

void PolicyHost::resize(uint64_t capacity) {
  abi_.capacity = capacity;
  call(ops_.resize);
}

uint32_t PolicyHost::prefetch(std::span<PageId> pages) {
  if (ops_.prefetch == nullptr || failed()) {
    return 0;
  }
  const uint32_t count = ops_.prefetch(state_, pages.data(), static_cast<uint32_t>(pages.size()));
  const auto is_unknown = [this](PageId page) { return page >= page_limit(); };
  if (count > pages.size() || std::ranges::any_of(pages.first(count), is_unknown)) {
    fail("prefetch returned an unknown page, or more than there was room for");
  }
  finish_hook();
  return failed() ? 0 : count;
}

PolicyReport PolicyHost::report() {
  report_.clear();
  call(ops_.report);
  return report_;
}

bool PolicyHost::wants_refit() const {
  const auto inner_wants = [](const auto& inner) { return inner->host().wants_refit(); };
  return !failed() && ((refit_requested_ && !job_) || std::ranges::any_of(inners_, inner_wants));
}

std::shared_ptr<RefitJob> PolicyHost::start_refit() {
  // This policy and its inner ones take turns, so that an eager one cannot starve the rest.
  for (size_t tried = 0; tried <= inners_.size() && !failed(); ++tried) {
    refit_turn_ = (refit_turn_ + 1) % (inners_.size() + 1);
    if (auto job = refit_turn_ < inners_.size() ? inners_[refit_turn_]->host().start_refit()
                                                : take_snapshot()) {
      return job;
    }
  }
  return nullptr;
}

void PolicyHost::adopt_tables() {
  for (const auto& inner : inners_) {
    inner->host().adopt_tables();
  }
  adopt_own_table();
}

void PolicyHost::refit_unless_live() {
  if ((abi_.flags & MPAGER_HOST_LIVE) == 0 && take_snapshot()) {
    job_->run([] {});
    adopt_own_table();
  }
}

std::shared_ptr<RefitJob> PolicyHost::take_snapshot() {
  if (!refit_requested_ || job_ || failed()) {
    return nullptr;
  }
  refit_requested_ = false;
  if (void* const snapshot = ops_.snapshot(state_)) {
    job_ = std::make_shared<RefitJob>(spec_.policy, snapshot);
  }
  return job_;
}

void PolicyHost::adopt_own_table() {
  if (!job_ || !job_->is_done()) {
    return;
  }
  const void* const fresh = std::exchange(job_, nullptr)->take_table();
  if (fresh == nullptr) {
    return;
  }
  const void* const stale = std::exchange(abi_.table, fresh);
  for (PolicyHost* host = this; host != nullptr; host = host->owner_) {
    ++host->refits_;
  }
  if (ops_.adopt != nullptr && !failed()) {
    ops_.adopt(state_);
  }
  if (stale != nullptr) {
    ops_.free_table(const_cast<void*>(stale));
  }
}

mpager_inner* PolicyHost::open_inner(const mpager_inner_options& options) {
  int depth = 0;
  for (const PolicyHost* host = this; host != nullptr; host = host->owner_) {
    ++depth;
  }
  try {
    if (depth >= kMaxNesting) {
      fail(fmt::format("its inner policies nest more than {} deep", kMaxNesting));
    } else {
      auto inner =
          std::make_unique<Inner>(*this, parse_policy_spec(or_empty(options.spec)), options);
      inners_.push_back(std::move(inner));
    }
  } catch (const std::exception& error) {
    fail(reason_of(error));
  }
  return failed() ? nullptr : inners_.back().get();
}

void PolicyHost::share_flags(PageId page) {
  for (const auto& inner : inners_) {
    inner->inherit_flags(page);
  }
}

}  // namespace mpager

#include "common/policy/inner_policy.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace mpager {
namespace {

constexpr PageId kMaxPages = 1U << 30;

}  // namespace

PolicyHost::Inner::Inner(PolicyHost& owner, const PolicySpec& spec,
                         const mpager_inner_options& options)
    : mpager_inner{.size = sizeof(mpager_inner)},
      owner_(owner),
      shares_ids_(options.outer_page == nullptr),
      host_(spec, host_options(owner, options), &owner) {
  offer_calls();
}

HostOptions PolicyHost::Inner::host_options(PolicyHost& owner,
                                            const mpager_inner_options& options) {
  HostOptions inherited = owner.options_;
  inherited.capacity = options.capacity;
  inherited.seed = owner.abi_.random(&owner.abi_);
  if (options.outer_page != nullptr) {
    // These three speak of the owner's ids.
    inherited.chain = nullptr;
    inherited.graph = nullptr;
    inherited.page_at = nullptr;
    inherited.page_number = [&owner, translate = options.outer_page,
                             context = options.context](PageId page) {
      return owner.abi_.page_number(&owner.abi_, translate(context, page));
    };
  }
  return inherited;
}

void PolicyHost::Inner::inherit_flags(PageId page) {
  if (shares_ids_ && page < host_.page_limit()) {
    constexpr uint8_t kShared = MPAGER_PAGE_HELD | MPAGER_PAGE_MAPPED;
    host_.flags_.data()[page] &= ~kShared;
    host_.set_flag(page, owner_.flags(page) & kShared, true);
  }
}

bool PolicyHost::Inner::accepts(PageId page, bool must_be_resident, const char* call) {
  if (page >= (shares_ids_ ? owner_.page_limit() : kMaxPages)) [[unlikely]] {
    owner_.fail(
        fmt::format("it called {} on its inner policy with the unknown page {}", call, page));
  } else if (host_.is_resident(page) != must_be_resident) [[unlikely]] {
    owner_.fail(fmt::format("it called {} on its inner policy with page {}, which is {} resident",
                            call, page, must_be_resident ? "not" : "already"));
  }
  return !owner_.failed();
}

bool PolicyHost::Inner::accepts(std::span<const PageId> pages, const char* call) {
  return std::ranges::all_of(pages, [&](PageId page) { return accepts(page, true, call); });
}

void PolicyHost::Inner::checked_admit(const mpager_requests& misses) {
  for (const PageId page : std::span(misses.pages, misses.count)) {
    if (!accepts(page, false, "admit")) {
      return;
    }
    host_.make_resident(page);
    inherit_flags(page);
  }
  time_ = misses.time + (misses.flags == 0 ? misses.count : 0);
  resident = host_.resident();
  host_.announce_admitted(misses);
}

uint32_t PolicyHost::Inner::checked_evict(const mpager_eviction& ask, PageId* victims) {
  if (ask.wanted == 0 || ask.wanted > std::min(ask.room, host_.resident())) {
    owner_.fail(
        fmt::format("it asked its inner policy for {} victims of {} pages, with room for {}",
                    ask.wanted, host_.resident(), ask.room));
    return 0;
  }
  if (ask.incoming != kNoPage && !accepts(ask.incoming, false, "evict")) {
    return 0;
  }
  mpager_eviction known = ask;
  known.last = ask.last < host_.page_limit() ? ask.last : kNoPage;
  const uint32_t count = host_.evict(known, victims);
  resident = host_.resident();
  return count;
}

void PolicyHost::Inner::offer_calls() {
  admit = [](mpager_inner* abi, const mpager_requests* misses) {
    from(abi).checked_admit(*misses);
  };
  access = [](mpager_inner* abi, const mpager_requests* hits) {
    Inner& inner = from(abi);
    if (inner.accepts({hits->pages, hits->count}, "access")) {
      inner.time_ = hits->time + (hits->flags == 0 ? hits->count : 0);
      inner.host_.access(*hits);
    }
  };
  park = [](mpager_inner* abi, const PageId* pages, uint32_t count) {
    if (from(abi).accepts({pages, count}, "park")) {
      from(abi).host_.park({pages, count});
    }
  };
  evict = [](mpager_inner* abi, const mpager_eviction* ask, PageId* victims) {
    return from(abi).checked_evict(*ask, victims);
  };
  restore = [](mpager_inner* abi, PageId page) {
    Inner& inner = from(abi);
    if (inner.accepts(page, false, "restore")) {
      inner.inherit_flags(page);
      inner.host_.restore(page, inner.time_);
      inner.resident = inner.host_.resident();
    }
  };
  remove = [](mpager_inner* abi, PageId page) {
    from(abi).host_.remove(page);
    abi->resident = from(abi).host_.resident();
  };
  resize = [](mpager_inner* abi, uint64_t capacity) { from(abi).host_.resize(capacity); };
  is_resident = [](const mpager_inner* abi, PageId page) -> int {
    return static_cast<const Inner*>(abi)->host_.is_resident(page);
  };
  close = [](mpager_inner* abi) {
    std::erase_if(from(abi).owner_.inners_, [abi](const auto& open) { return open.get() == abi; });
  };
}

}  // namespace mpager

#include "common/policy/live_policy.hpp"

#include <algorithm>
#include <utility>

namespace mpager {
namespace {

constexpr size_t kLongestBatch = 256;

}  // namespace

LivePolicy::LivePolicy(PolicySpec spec, std::shared_ptr<StallWatch> watch, const PageLedger& ledger,
                       uint32_t held)
    : name_(spec.text),
      spec_(std::move(spec)),
      watch_(std::move(watch)),
      ledger_(&ledger),
      held_limit_(held) {}

void LivePolicy::start(HostOptions options) {
  options.page_number = [this](PageId page) -> uint64_t {
    const PageLedger* const ledger = ledger_.load(std::memory_order_relaxed);
    return ledger != nullptr ? ledger->page_number(page) : page;
  };
  enter("init", [&] { host_ = std::make_unique<PolicyHost>(spec_, options); });
}

void LivePolicy::stop() {
  // Unloading a plugin runs its code too.
  enter("destroy", [this] {
    job_.reset();
    host_.reset();
    spec_ = {};
  });
}

void LivePolicy::prepare(Batch kind, uint32_t flags) {
  if (kind != batch_kind_ || flags != batch_flags_ || batch_.size() == kLongestBatch) {
    deliver();
    batch_kind_ = kind;
    batch_flags_ = flags;
  }
}

void LivePolicy::deliver() {
  if (batch_.empty()) {
    return;
  }
  const mpager_requests requests = make_requests(batch_, time_, batch_flags_);
  switch (batch_kind_) {
    case Batch::kAdmit:
      enter("admit", [&] { host_->announce_admitted(requests); });
      has_missed_ |= batch_flags_ == 0;
      break;
    case Batch::kAccess:
      enter("access", [&] { host_->access(requests); });
      break;
    case Batch::kPark:
      enter("park", [&] { host_->park(batch_); });
      break;
  }
  if (batch_kind_ != Batch::kPark && batch_flags_ == 0) {
    time_ += batch_.size();
    last_request_ = batch_.back();
  }
  batch_.clear();
}

void LivePolicy::hold(PageId page) {
  if (is_held(page)) {
    held_.erase(std::ranges::find(held_, page));
  }
  host_->set_flag(page, MPAGER_PAGE_HELD, true);
  held_.push_back(page);
  release_oldest_held();
}

// A capacity that has shrunk must not be held whole.
void LivePolicy::release_oldest_held() {
  const uint64_t capacity = host_->capacity();
  const uint64_t share = std::max(capacity / 8, std::min<uint64_t>(capacity / 2, 16));
  while (held_.size() > std::min<uint64_t>(held_limit_, share)) {
    host_->set_flag(held_.front(), MPAGER_PAGE_HELD, false);
    held_.pop_front();
  }
}

void LivePolicy::touch(PageId page, bool mapped, uint32_t flags) {
  const bool is_hit = host_->is_resident(page);
  prepare(is_hit ? Batch::kAccess : Batch::kAdmit, flags);
  if (!is_hit) {
    host_->make_resident(page);
  }
  host_->set_flag(page, MPAGER_PAGE_MAPPED, mapped);
  hold(page);
  batch_.push_back(page);
}

void LivePolicy::admit(PageId page, bool mapped, uint32_t flags) {
  // The pager evicted it unasked. A hit renews the page and keeps its history, unless the policy
  // ignores hits.
  if (host_->is_resident(page) && !host_->wants_hits()) [[unlikely]] {
    remove(page);
  }
  touch(page, mapped, flags);
}

void LivePolicy::replay(PageId page, bool mapped) {
  prepare(Batch::kAdmit, MPAGER_REQUEST_REPLAYED);
  host_->make_resident(page);
  host_->set_flag(page, MPAGER_PAGE_MAPPED, mapped);
  batch_.push_back(page);
}

void LivePolicy::mirror(PageId page, uint8_t flags) {
  const bool resident = (flags & MPAGER_PAGE_RESIDENT) != 0;
  const bool mapped = (flags & MPAGER_PAGE_MAPPED) != 0;
  if (!host_->is_resident(page)) {
    if (resident) {
      replay(page, mapped);
    }
  } else if (!resident) {
    remove(page);
  } else if (!mapped) {
    park(page);
  } else if ((host_->flags(page) & MPAGER_PAGE_MAPPED) == 0) {
    touch(page, true, MPAGER_REQUEST_ASSUMED);
  }
}

void LivePolicy::park(PageId page) {
  if ((host_->flags(page) & MPAGER_PAGE_MAPPED) != 0) {
    prepare(Batch::kPark, 0);
    host_->set_flag(page, MPAGER_PAGE_MAPPED, false);
    batch_.push_back(page);
  }
}

void LivePolicy::remove(PageId page) {
  deliver();
  if (is_held(page)) {
    held_.erase(std::ranges::find(held_, page));
  }
  if (page == last_request_) {
    last_request_ = kNoPage;
  }
  enter("remove", [&] { host_->remove(page); });
}

void LivePolicy::restore(PageId page, bool mapped) {
  deliver();
  host_->set_flag(page, MPAGER_PAGE_MAPPED, mapped);
  enter("restore", [&] { host_->restore(page, time_); });
}

void LivePolicy::resize(uint64_t capacity) {
  deliver();
  enter("resize", [&] { host_->resize(capacity); });
  release_oldest_held();
}

std::span<const PageId> LivePolicy::choose_victims(uint32_t wanted) {
  deliver();
  victims_.clear();
  if (host_->failed()) {
    return {};
  }
  wanted = std::min<uint32_t>(wanted, host_->resident() - held_.size());
  // A held page that the policy returns stays out until the end, so that it cannot come again.
  std::vector<std::pair<PageId, uint8_t>> wasted;
  while (victims_.size() < wanted && !host_->failed()) {
    const size_t chosen = victims_.size();
    const auto missing = static_cast<uint32_t>(wanted - chosen);
    const mpager_eviction ask{.size = sizeof(mpager_eviction),
                              .wanted = missing,
                              .room = missing,
                              .last = last_request_,
                              .incoming = kNoPage,
                              .time = time_};
    victims_.resize(wanted);
    victim_flags_.resize(missing);
    uint32_t count = 0;
    enter("evict", [&] { count = host_->evict(ask, &victims_[chosen], victim_flags_.data()); });
    size_t kept = chosen;
    for (uint32_t at = 0; at < count; ++at) {
      if ((victim_flags_[at] & MPAGER_PAGE_HELD) != 0) {
        wasted.emplace_back(victims_[chosen + at], victim_flags_[at]);
      } else {
        victims_[kept++] = victims_[chosen + at];
      }
    }
    victims_.resize(kept);
  }
  for (const auto& [page, flags] : wasted) {
    host_->set_flag(page, MPAGER_PAGE_HELD, true);
    restore(page, (flags & MPAGER_PAGE_MAPPED) != 0);
  }
  return victims_;
}

std::span<const PageId> LivePolicy::take_wishes() {
  deliver();
  uint32_t count = 0;
  if (std::exchange(has_missed_, false)) {
    enter("prefetch", [&] { count = host_->prefetch(wishes_); });
  }
  return std::span(wishes_).first(count);
}

PolicyReport LivePolicy::report() {
  deliver();
  PolicyReport entries;
  enter("report", [&] { entries = host_->report(); });
  return entries;
}

void LivePolicy::take_held_pages_of(const LivePolicy& predecessor) {
  for (const PageId page : predecessor.held_) {
    if (host_->is_resident(page)) {
      hold(page);
    }
  }
}

std::shared_ptr<RefitJob> LivePolicy::start_refit() {
  if (job_ || !host_->wants_refit()) {
    return nullptr;
  }
  deliver();
  enter("snapshot", [this] { job_ = host_->start_refit(); });
  return job_;
}

uint64_t LivePolicy::adopt_tables() {
  const uint64_t before = host_->refits();
  if (job_ && job_->is_done()) {
    deliver();
    enter("adopt", [this] {
      job_.reset();
      host_->adopt_tables();
    });
  }
  return host_->refits() - before;
}

}  // namespace mpager

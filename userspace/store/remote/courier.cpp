#include "userspace/store/remote/courier.hpp"

#include <poll.h>
#include <sys/eventfd.h>

#include <algorithm>

#include "common/threads/busy_core.hpp"

namespace mpager {
namespace {

// Waking the courier and then its customer would take longer than a near server does.
constexpr uint64_t kPollForReplyNs = 250'000;
constexpr uint64_t kPollForCustomerNs = 50'000;

}  // namespace

class Courier::Customer final : public Channel {
 public:
  explicit Customer(Courier& courier) : courier_(courier) { pages.reserve(kMostPages); }

  void put(const PageIo& /*page*/, Completions& /*done*/) override { std::terminate(); }
  void get(const PageIo& page, Completions& /*done*/) override { pages.push_back({page}); }
  bool is_idle() const override { return pages.empty(); }
  int completion_fd() const override { return -1; }

  void advance(Wait /*wait*/, Completions& done) override {
    if (pages.empty()) {
      return;
    }
    missing = pages.size();
    next = courier_.queue_;
    while (!courier_.queue_.compare_exchange_weak(next, this)) {
    }
    courier_.call();
    core_.yield_until([this] { return missing == 0; }, kPollForReplyNs);
    for (uint32_t ticket = bell->ticket(); missing > 0; ticket = bell->ticket()) {
      bell->wait(ticket);
    }
    done.entries.insert(done.entries.end(), pages.begin(), pages.end());
    ++done.traffic.reads;
    pages.clear();
  }

  std::vector<Completions::Entry> pages;
  std::atomic<size_t> missing = 0;
  Customer* next = nullptr;
  // The courier may ring it when this is gone.
  const std::shared_ptr<Doorbell> bell = std::make_shared<Doorbell>();

 private:
  Courier& courier_;
  BusyCore core_;
};

Courier::Courier(std::unique_ptr<Channel> gets)
    : gets_(std::move(gets)), event_(UniqueFd(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))) {
  if (!event_) {
    throw_errno("cannot create an event for the store");
  }
  thread_ = std::jthread([this] { run(); });
}

Courier::~Courier() {
  is_stopping_ = true;
  call();
}

std::unique_ptr<Channel> Courier::open_channel() { return std::make_unique<Customer>(*this); }

void Courier::call() const {
  event_.use([](int fd) { return ::eventfd_write(fd, 1); });
}

// If memory runs out here, no fault can be served, so the exception rightly ends the process.
void Courier::run() {
  const OwnThread self("mpager-courier");
  BusyCore core;
  while (!is_stopping_) {
    std::array<pollfd, 2> ready{{{event_.get(), POLLIN}, {gets_->completion_fd(), POLLIN}}};
    if (!core.yield_until([&] { return ::poll(ready.data(), ready.size(), 0) > 0; },
                          gets_->is_idle() ? kPollForCustomerNs : kPollForReplyNs)) {
      ::poll(ready.data(), ready.size(), -1);
    }
    if (eventfd_t calls = 0; ready[0].revents != 0) {
      ::eventfd_read(event_.get(), &calls);
    }
    serve_round();
  }
}

void Courier::serve_round() {
  for (Customer* customer = queue_.exchange(nullptr); customer != nullptr;
       customer = customer->next) {
    const size_t number = std::ranges::find(served_, nullptr) - served_.begin();
    served_.resize(std::max(served_.size(), number + 1));
    served_[number] = customer;
    for (size_t index = 0; index < customer->pages.size(); ++index) {
      PageIo page = customer->pages[index].page;
      page.tag = static_cast<uint32_t>(number * Channel::kMostPages + index);
      gets_->get(page, done_);
    }
  }
  gets_->advance(Channel::Wait::kNo, done_);
  for (const Completions::Entry& entry : done_.entries) {
    Customer*& customer = served_[entry.page.tag / Channel::kMostPages];
    customer->pages[entry.page.tag % Channel::kMostPages].error = entry.error;
    const std::shared_ptr<Doorbell> bell = customer->bell;
    if (--customer->missing == 0) {
      customer = nullptr;
      bell->ring();
    }
  }
  done_.clear();
}

}  // namespace mpager

#include "userspace/store/cluster/client.hpp"

#include <fmt/format.h>
#include <sys/timerfd.h>

#include <algorithm>
#include <span>

#include "common/base/clock.hpp"
#include "common/system/epoll.hpp"

namespace mpager {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kTickNs = 10 * kMillisecondNs;
constexpr ClientTime kLongestStep = 50ms;
constexpr ClientTime kHopelessDelay = 500ms;
constexpr uint32_t kMostRedirectsInRow = 8;
constexpr uint32_t kEagerTries = 6;
constexpr uint64_t kTicksBetweenLaterTries = 16;
constexpr std::chrono::seconds kLongestRefusal = 3s;

}  // namespace

Client::Client(Cluster& cluster)
    : context_{.cluster = cluster, .epoll = UniqueFd(::epoll_create1(EPOLL_CLOEXEC))},
      timer_(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)),
      last_look_ns_(monotonic_ns()) {
  constexpr const char* kFailure = "cannot set up a client for the store";
  if (!context_.epoll || !timer_) {
    throw_errno(kFailure);
  }
  listen_for_input(fd(), timer_.get(), 0, kFailure);
  catch_up();
}

void Client::catch_up() {
  const uint64_t now_ns = monotonic_ns();
  context_.now += std::min(ClientTime(now_ns / 1000 - last_look_ns_ / 1000), kLongestStep);
  last_look_ns_ = now_ns;
  if (const uint64_t version = context_.cluster.version(); version != version_) {
    version_ = version;
    context_.topology = context_.cluster.topology();
  }
}

void Client::submit(const RequestPtr& request) {
  if (unsent_.empty()) {
    catch_up();
  }
  request->submitted = context_.now;
  dispatch(request);
}

const ServerAddress& Client::server_for(const Request& request) const {
  const HashSlot* slot = std::get_if<HashSlot>(&request.target);
  return request.redirect  ? *request.redirect
         : slot != nullptr ? topology().owner(*slot).address
                           : std::get<ServerAddress>(request.target);
}

void Client::dispatch(const RequestPtr& request) {
  const ServerAddress& server = server_for(*request);
  Link& link = links_.try_emplace(server, server, context_).first->second;
  ++request->tries;
  link.push(request);
  if (std::ranges::find(unsent_, &link) == unsent_.end()) {
    unsent_.push_back(&link);
  }
}

void Client::send_all() {
  while (!unsent_.empty() || !context_.handed_back.empty()) {
    for (Link* link : unsent_) {
      link->send();
    }
    unsent_.clear();
    for (const RequestPtr& request : std::exchange(context_.handed_back, {})) {
      reconsider(request);
    }
  }
  wind_timer();
}

void Client::reconsider(const RequestPtr& request) {
  const bool is_for_key = std::holds_alternative<HashSlot>(request->target);
  if (is_for_key && !(request->redirect && request->is_asking)) {
    context_.cluster.doubt();
  }
  if (!is_for_key || request->tries % kMostRedirectsInRow == 0) {
    request->redirect.reset();
  }
  if (request->redirect || request->tries == 1) {
    dispatch(request);
    return;
  }
  const Setback setback = *request->setback;
  const std::chrono::seconds longest_outage = context_.cluster.settings.longest_outage;
  const std::chrono::seconds patience =
      setback.kind == Setback::kOutage ? longest_outage : std::min(longest_outage, kLongestRefusal);
  std::optional<ClientTime>& since = request->set_back_since[setback.kind];
  since = since.value_or(context_.now);
  if (request->is_patient && is_for_key && context_.now - *since < patience) {
    postponed_.push_back(request);
    return;
  }
  request->is_over = true;
  if (request->is_patient && is_for_key && setback.kind == Setback::kOutage) {
    request->setback = Setback(setback.kind, setback.code(),
                               fmt::format("{}, and {} s of trying did not help "
                                           "($MPAGER_STORE_TIMEOUT sets how long)",
                                           setback.what(), patience.count()));
  }
}

void Client::advance(Limit wait) {
  send_all();
  std::array<epoll_event, 32> ready;
  const int count = ::epoll_wait(fd(), ready.data(), static_cast<int>(ready.size()),
                                 static_cast<int>(wait.count()));
  catch_up();
  for (const epoll_event& event : std::span(ready).first(std::max(count, 0))) {
    if (event.data.ptr != nullptr) {
      static_cast<Link*>(event.data.ptr)->receive();
    }
  }
  if (is_due()) {
    tick();
  }
  send_all();
}

bool Client::is_due() const { return tick_at_ns_ && monotonic_ns() >= *tick_at_ns_; }

void Client::tick() {
  tick_at_ns_.reset();
  const itimerspec never{};
  ::timerfd_settime(timer_.get(), 0, &never, nullptr);
  for (auto& [address, link] : links_) {
    link.check_on_server();
  }
  const bool is_for_all = ++ticks_ % kTicksBetweenLaterTries == 0;
  if (is_for_all && topology().is_sharded()) {
    drop_stale_links();
  }
  for (const RequestPtr& request : std::exchange(postponed_, {})) {
    if (request->is_over) {
      continue;
    }
    if (context_.now - request->submitted > kLongWait) {
      context_.cluster.note_long_wait(request->setback->what());
    }
    if (is_for_all || request->tries < kEagerTries) {
      dispatch(request);
    } else {
      postponed_.push_back(request);
    }
  }
}

void Client::drop_stale_links() {
  const std::vector<ServerAddress> servers = topology().servers();
  const std::set<ServerAddress> known(servers.begin(), servers.end());
  std::erase_if(links_, [&](const auto& entry) {
    return !entry.second.is_busy() && !known.contains(entry.first);
  });
}

// It is left to run out when nothing is open any more, which is cheaper than stopping it each time.
void Client::wind_timer() {
  const auto is_busy = [](const auto& entry) { return entry.second.is_busy(); };
  if (!tick_at_ns_ && (!postponed_.empty() || std::ranges::any_of(links_, is_busy))) {
    constexpr uint64_t kSecondNs = 1000 * kMillisecondNs;
    tick_at_ns_ = monotonic_ns() + kTickNs;
    const itimerspec when{.it_value = {static_cast<time_t>(*tick_at_ns_ / kSecondNs),
                                       static_cast<long>(*tick_at_ns_ % kSecondNs)}};
    ::timerfd_settime(timer_.get(), TFD_TIMER_ABSTIME, &when, nullptr);
  }
}

void Client::ask(const Requests& requests, Limit limit, std::optional<Limit> once_answered) {
  advance(0ms);
  Requests open;
  for (const RequestPtr& request : requests) {
    // Questions would only pile up behind those that a server has left unanswered.
    const auto link = links_.find(server_for(*request));
    if (link == links_.end() || link->second.delay() < kHopelessDelay) {
      submit(request);
      open.push_back(request);
    }
  }
  for (ClientTime progress = now(); !open.empty() && now() - progress < limit;) {
    advance(Limit(kTickNs / kMillisecondNs));
    if (once_answered && std::ranges::any_of(open, &Request::has_succeeded)) {
      limit = *once_answered;
    }
    if (std::erase_if(open, [](const RequestPtr& request) { return request->is_over; }) > 0) {
      progress = now();
    }
  }
  for (const RequestPtr& request : requests) {
    if (std::exchange(request->is_over, true)) {
      continue;
    }
    request->setback = request->setback.value_or(Setback(
        Setback::kOutage, ETIMEDOUT,
        about_server(server_for(*request),
                     request->must_last ? "or its replica does not answer" : "does not answer")));
  }
}

void Client::insist(const Requests& requests, Limit limit) {
  for (const RequestPtr& request : requests) {
    request->is_patient = false;
  }
  ask(requests, limit);
  for (const RequestPtr& request : requests) {
    if (request->setback) {
      throw Setback(*request->setback);
    }
  }
}

const Link* Client::link_for(HashSlot slot) const {
  const auto link = links_.find(topology().owner(slot).address);
  return link != links_.end() ? &link->second : nullptr;
}

}  // namespace mpager

#include "userspace/store/cluster/link.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "common/base/clock.hpp"
#include "userspace/store/cluster/server_state.hpp"

namespace mpager {
namespace {

using namespace std::chrono_literals;

constexpr const char* kLongestWaitMs = "100";
constexpr uint64_t kPolicyCheckPauseNs = 1000 * kMillisecondNs;
constexpr ClientTime kSlowReply = 20ms;
// So a slow node takes only a small part of a writer's time.
constexpr int kShunnedForEachDelay = 16;
constexpr ClientTime kLongestShunned = 2s;
constexpr ClientTime kSuspiciousDelay = 200ms;
constexpr ClientTime kLongestSilence = 3s;

}  // namespace

void Link::push(const RequestPtr& request) {
  if (behind_wait_) {
    behind_wait_->push_back(request);
    return;
  }
  try {
    if (!connection_) {
      connect();
    }
  } catch (const Setback& setback) {
    request->redirect.reset();
    hand_back(request, setback);
    return;
  }
  if (connection_->unanswered().empty()) {
    heard_ = context_.now;
  }
  if (request->redirect && request->is_asking) {
    push_own({"ASKING"});
  }
  request->sent = context_.now;
  connection_->push(request);
  needs_fence_ |= request->must_last;
}

void Link::connect() {
  connection_.emplace(context_.cluster.hosts.numeric(address_), context_.epoll.get(), this);
  heard_ = context_.now;
  next_policy_check_ns_ = 0;
  const ClusterSettings& settings = context_.cluster.settings;
  if (!settings.password.empty() || !settings.user.empty()) {
    // With a user's name, a server that has no password takes any.
    push_own({"AUTH", settings.user.empty() ? std::string_view("default") : settings.user,
              settings.password});
  }
}

Request& Link::push_own(const Request::Words& words, Request::Reader read) {
  const RequestPtr request = make_request(address_, words, std::move(read));
  request->is_links_own = true;
  request->sent = context_.now;
  connection_->push(request);
  return *request;
}

void Link::send() {
  try {
    if (!behind_wait_ && std::exchange(needs_fence_, false)) {
      push_fence();
    }
    if (connection_) {
      connection_->send();
    }
  } catch (const Setback& setback) {
    disconnect(setback);
  }
}

void Link::receive() {
  try {
    if (connection_->receive(std::bind_front(&Link::take_reply, this))) {
      heard_ = context_.now;
    }
  } catch (const Setback& setback) {
    disconnect(setback);
  }
  send();
}

void Link::take_reply(const RequestPtr& request, const Reply& reply) {
  if (const ClientTime taken = context_.now - request->sent; taken > kSlowReply) {
    shun(kShunnedForEachDelay * taken);
  }
  if (request->is_over) {
    return;
  }
  try {
    if (reply.is_error()) {
      take_redirect(*request, reply.text());
      throw setback_of(reply, context_.cluster.settings);
    }
    if (request->read) {
      request->read(reply);
    }
  } catch (const Setback& setback) {
    if (request->is_links_own) {
      throw;
    }
    if (!reply.is_error()) {
      request->redirect.reset();
    }
    hand_back(request, setback);
    return;
  }
  request->setback.reset();
  request->is_over = !request->must_last;
  if (request->must_last) {
    unconfirmed_.push_back(request);
  }
}

// From "MOVED 3999 127.0.0.1:6381", or the same with ASK.
void Link::take_redirect(Request& request, std::string_view error) const {
  request.is_asking = error.starts_with("ASK ");
  request.redirect = request.is_asking || error.starts_with("MOVED ")
                         ? ServerAddress::parse(error.substr(error.rfind(' ') + 1))
                         : std::nullopt;
  if (request.redirect && request.redirect->host.empty()) {
    request.redirect->host = address_.host;
  }
}

size_t Link::replicas_expected() const {
  const Topology::Primary* primary = context_.topology->find(address_);
  return std::max(replicas_seen_, primary != nullptr ? primary->replicas.size() : 0);
}

void Link::push_fence() {
  if (const uint64_t now_ns = monotonic_ns(); now_ns >= next_policy_check_ns_) {
    next_policy_check_ns_ = now_ns + kPolicyCheckPauseNs;
    push_own({"INFO", "memory"}, check_keeps_keys);
  }
  const size_t replicas = replicas_expected();
  push_own({"ROLE"}, [this, replicas](const Reply& reply) {
    take_role(reply);
    if (replicas == 0) {
      pass_fence(0);
    }
  });
  if (replicas > 0) {
    behind_wait_.emplace();
    push_own({"WAIT", std::to_string(replicas), kLongestWaitMs}, [this](const Reply& reply) {
      pass_fence(std::max<int64_t>(reply.integer(), 0));
      const Requests held = *std::exchange(behind_wait_, std::nullopt);
      for (const RequestPtr& request : held) {
        if (!request->is_over) {
          push(request);
        }
      }
    });
  }
}

void Link::take_role(const Reply& reply) {
  const Role role(reply);
  if (!role.is_primary) {
    throw Setback(Setback::kOutage, EROFS, "has become a replica");
  }
  if (std::exchange(replicas_seen_, role.replicas.size()) != role.replicas.size()) {
    context_.cluster.doubt();
  }
}

void Link::pass_fence(size_t acknowledged) {
  std::erase_if(unconfirmed_, [](const RequestPtr& request) { return request->is_over; });
  if (acknowledged < replicas_expected()) {
    needs_fence_ |= !unconfirmed_.empty();
    return;
  }
  for (const RequestPtr& request : std::exchange(unconfirmed_, {})) {
    // A primary that has been replaced, and does not know it yet, has no replica to wait for.
    if (is_misplaced(*request)) {
      request->redirect.reset();
      hand_back(request, {Setback::kOutage, ESTALE, "no longer serves that key"});
    } else {
      request->is_over = true;
    }
  }
}

// A node that is given its first hash slot is asked for keys before any topology lists it.
bool Link::is_misplaced(const Request& request) const {
  if (request.redirect) {
    return !request.is_asking && context_.topology->find(address_) == nullptr;
  }
  const HashSlot* slot = std::get_if<HashSlot>(&request.target);
  return slot != nullptr && context_.topology->owner(*slot).address != address_;
}

void Link::check_on_server() {
  const ClientTime step = context_.now - std::exchange(checked_, context_.now);
  if (delay() < kSuspiciousDelay) {
    return;
  }
  context_.cluster.doubt();
  drop_abandoned();
  const ClientTime silence = context_.now - heard_;
  // A server whose kernel still answers has its keys, so it is worth any wait. A new connection
  // would only fill its queue of those that it has not accepted.
  const bool is_paused = connection_->is_reachable() && !connection_->is_within_reply();
  const Setback mute(Setback::kOutage, ETIMEDOUT,
                     connection_->is_within_reply() ? "cut a reply short"
                     : !is_paused                   ? "cannot be reached: it does not answer"
                     : unconfirmed_.empty() || silence > kSuspiciousDelay
                         ? "does not answer"
                         : "has a replica that does not confirm its writes, or has been promoted");
  bool gives_up = !is_paused && silence > kLongestSilence;
  for (const RequestPtr& request : open_requests()) {
    for (std::optional<ClientTime>& since : request->set_back_since) {
      if (since && is_paused) {
        *since += step;
      }
    }
    if (context_.now - request->submitted > kLongWait) {
      context_.cluster.note_long_wait(about_server(address_, mute.what()));
    }
    // Only the node that said ASK knows whether this one has been replaced.
    gives_up |= is_misplaced(*request) || (request->redirect && silence > kLongestSilence);
  }
  if (gives_up) {
    disconnect(mute);
  } else if (silence > kSuspiciousDelay && silence > 2 * (nudged_ - heard_)) {
    nudged_ = context_.now;
    push_own({"TIME"}).is_over = true;  // any reply will do, and a subscriber gets an error
    send();
  }
}

// Pages that have gone to other nodes would pile up here for as long as this one is paused.
void Link::drop_abandoned() {
  connection_->drop_abandoned();
  if (behind_wait_) {
    std::erase_if(*behind_wait_, [](const RequestPtr& request) { return request->is_over; });
  }
}

const Request* Link::oldest() const {
  return !unconfirmed_.empty()                               ? unconfirmed_.front().get()
         : connection_ && !connection_->unanswered().empty() ? connection_->unanswered()[0].get()
                                                             : nullptr;
}

ClientTime Link::delay() const { return is_busy() ? context_.now - oldest()->sent : 0s; }

bool Link::is_prompt() const { return context_.now >= shunned_until_ && delay() < kSlowReply; }

void Link::shun(ClientTime time) {
  shunned_until_ = std::max(shunned_until_, context_.now + std::min(time, kLongestShunned));
}

Requests Link::open_requests() const {
  Requests requests = unconfirmed_;
  if (connection_) {
    requests.insert(requests.end(), connection_->unanswered().begin(),
                    connection_->unanswered().end());
  }
  if (behind_wait_) {
    requests.insert(requests.end(), behind_wait_->begin(), behind_wait_->end());
  }
  std::erase_if(requests,
                [](const auto& request) { return request->is_over || request->is_links_own; });
  return requests;
}

void Link::hand_back(const RequestPtr& request, const Setback& setback) {
  request->setback = Setback(setback.kind, setback.code(), about_server(address_, setback.what()));
  context_.handed_back.push_back(request);
  // A first setback may only mean that an idle connection was closed.
  if (!request->redirect && request->tries > 1) {
    shun(kLongestShunned);
  }
}

void Link::disconnect(const Setback& setback) {
  for (const RequestPtr& request : open_requests()) {
    request->redirect.reset();
    hand_back(request, setback);
  }
  connection_.reset();
  unconfirmed_.clear();
  needs_fence_ = false;
  behind_wait_.reset();
}

std::string about_server(const ServerAddress& address, const std::string& predicate) {
  return fmt::format("the server at {} {}", address.text(), predicate);
}

}  // namespace mpager

#include "userspace/control/view/metrics_server.hpp"

#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <fmt/format.h>
#include <netdb.h>

#include <csignal>
#include <memory>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/control/view/metrics.hpp"

namespace mpager {
namespace {

constexpr int kIdleSeconds = 30;
constexpr ev_ssize_t kLongestRequest = 16384;

template <typename Object>
using Owned = std::unique_ptr<Object, void (*)(Object*)>;

// The address is never implied, so that nobody serves the whole network by accident.
Owned<addrinfo> resolve(const std::string& address) {
  const size_t colon = address.rfind(':');
  std::string host = address.substr(0, colon);
  const std::string port = colon == std::string::npos ? "" : address.substr(colon + 1);
  if (host.starts_with('[') && host.ends_with(']')) {
    host = host.substr(1, host.size() - 2);
  }
  if (host.empty() || !parse_number<uint16_t>(port)) {
    throw InputError(
        fmt::format("'{}' is not ADDRESS:PORT; write it like 127.0.0.1:9478 or [::1]:9478",
                    printable(address)));
  }
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = ::getaddrinfo(host.c_str(), port.c_str(), &hints, &found); error != 0) {
    throw InputError(
        fmt::format("cannot find the address '{}': {}", printable(host), ::gai_strerror(error)));
  }
  return {found, ::freeaddrinfo};
}

uint16_t port_of(evconnlistener* listener) {
  sockaddr_in6 name{};  // IPv4's port is in the same place
  socklen_t length = sizeof name;
  ::getsockname(::evconnlistener_get_fd(listener), reinterpret_cast<sockaddr*>(&name), &length);
  return ntohs(name.sin6_port);
}

void answer_scrape(evhttp_request* request, void* target) noexcept {
  try {
    const std::string text = format_metrics(summarize_runs(*static_cast<std::string*>(target)));
    ::evhttp_add_header(::evhttp_request_get_output_headers(request), "Content-Type",
                        "text/plain; version=0.0.4; charset=utf-8");
    ::evbuffer_add(::evhttp_request_get_output_buffer(request), text.data(), text.size());
    ::evhttp_send_reply(request, HTTP_OK, "OK", nullptr);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "mpager: %s\n", reason_of(error));
    ::evhttp_send_error(request, HTTP_INTERNAL, nullptr);
  }
}

}  // namespace

void serve_metrics(const std::string& address, std::string target) {
  const Owned<addrinfo> place = resolve(address);
  const Owned<event_base> events(::event_base_new(), ::event_base_free);
  const Owned<evhttp> server(events ? ::evhttp_new(events.get()) : nullptr, ::evhttp_free);
  if (!server) {
    throw_errno("cannot start the server");
  }
  evconnlistener* const listener = ::evconnlistener_new_bind(
      events.get(), nullptr, nullptr, LEV_OPT_REUSEABLE | LEV_OPT_CLOSE_ON_FREE, -1, place->ai_addr,
      static_cast<int>(place->ai_addrlen));
  if (listener == nullptr || ::evhttp_bind_listener(server.get(), listener) == nullptr) {
    throw_errno("cannot listen on " + printable(address));
  }
  ::evhttp_set_allowed_methods(server.get(), EVHTTP_REQ_GET);
  ::evhttp_set_timeout(server.get(), kIdleSeconds);
  ::evhttp_set_max_headers_size(server.get(), kLongestRequest);
  ::evhttp_set_max_body_size(server.get(), 0);
  ::evhttp_set_cb(server.get(), "/metrics", answer_scrape, &target);
  ::signal(SIGPIPE, SIG_IGN);  // a scraper may hang up early
  fmt::print(stderr, "mpager: serving http://{}:{}/metrics\n",
             address.substr(0, address.rfind(':')), port_of(listener));
  ::event_base_dispatch(events.get());
  throw_errno("the server stopped");
}

}  // namespace mpager

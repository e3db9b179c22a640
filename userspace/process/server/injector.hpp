#pragma once

#include <future>
#include <list>

#include "userspace/inject/injection.hpp"
#include "userspace/os/io/message_socket.hpp"
#include "userspace/process/server/escape_log.hpp"

namespace mpager {

// The shim's file, and the name by which programs can preload it.
struct ShimFile {
  int fd;
  std::string path;
};

// Gets the shim into programs that cannot preload it, each on a thread of its own.
class Injector {
 public:
  // `address` is the name of the pager's socket, and the secret.
  Injector(ShimFile shim, std::string address, CallSites& sites, EscapeLog& escapes)
      : shim_(std::move(shim)), address_(std::move(address)), sites_(sites), escapes_(escapes) {}

  // For one thread. Answers a kExec, which came with the program's file.
  void follow_exec(MessageSocket caller, const protocol::Message& request, const UniqueFd& program);
  // For the same thread. Names the programs that were missed, and returns whether any exec is
  // still being followed. Under --strict it may throw.
  bool tidy();

  // For any thread. Throws an Error that names the cause.
  void enter(pid_t pid);
  // For any thread. Follows no more execs, and waits for those under way, since a program would die
  // with its tracer. Their faults and calls must be served meanwhile.
  void finish();

 private:
  struct Exec {
    pid_t pid;
    std::future<bool> has_succeeded;
  };

  const ShimImage& image();
  protocol::Invitation invitation(bool is_below_reaper) const;
  void listen_in_network_of(pid_t pid) const;

  ShimFile shim_;
  std::string address_;
  CallSites& sites_;
  EscapeLog& escapes_;
  std::once_flag image_is_read_;
  std::optional<ShimImage> image_;
  std::mutex mutex_;
  std::list<Exec> execs_;
  bool is_finished_ = false;
};

}  // namespace mpager

#pragma once

#include <condition_variable>
#include <deque>

#include "userspace/code/call_sites.hpp"
#include "userspace/process/process.hpp"
#include "userspace/process/server/escape_log.hpp"

namespace mpager {

// Answers the calls that processes make by faulting on their private pages. The handler that takes
// the fault answers a quick one, and leaves a slow one to this class's thread.
class CallServer {
 public:
  CallServer(EscapeLog& escapes, CallSites& sites, std::function<void()> on_departure)
      : escapes_(escapes), sites_(sites), on_departure_(std::move(on_departure)) {}

  // Needs the process's lock. Returns whether to wake the thread.
  bool serve(Process& process, const Fault& fault, pid_t thread);

  // For any thread.
  void post(std::function<void()> work);
  // Lists a new program's sites while it starts its agent, which spares it a call.
  void prepare_start(const std::shared_ptr<Process>& process, const protocol::Message& hello);
  void stop();
  // The thread's body.
  void run();

 private:
  struct Request {
    protocol::Call call;
    uint64_t address;
    uint64_t bytes;
    uint64_t value;
    pid_t thread;
  };

  // Returns whether the slot holds no call any more.
  bool serve_slot(Process& process, uint32_t slot, pid_t thread);
  // Nothing if an event must be read first.
  std::optional<uint64_t> answer(Process& process, const Request& request);
  uint64_t perform_slowly(Process& process, const Request& request);
  uint64_t list_sites(Process& process, uint64_t start, uint64_t end, uint64_t shim);
  void report(const Process& process, pid_t thread, bool is_filtered);

  EscapeLog& escapes_;
  CallSites& sites_;
  std::function<void()> on_departure_;
  std::mutex mutex_;
  std::condition_variable has_work_;
  std::deque<std::function<void()>> work_;
  bool is_stopping_ = false;
};

}  // namespace mpager

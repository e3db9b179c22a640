#pragma once

#include <atomic>

#include "userspace/launcher/signals/held_signals.hpp"
#include "userspace/launcher/signals/notify_relay.hpp"
#include "userspace/launcher/signals/signal_witness.hpp"
#include "userspace/os/io/message_socket.hpp"

namespace mpager {

// Makes the front stand in for the program: its signals go there, and it stops when that stops. All
// signals must be blocked.
class SignalRelay {
 public:
  SignalRelay(pid_t supervisor, PerWitness<MessageSocket> witnesses, pid_t program,
              UniqueFd program_fd);

  // Passes signals and notices on until either descriptor has input.
  void relay_until_input(int one, int other, const NotifyRelay& notices);
  // From now on signals go to this process.
  void redirect(pid_t program, UniqueFd program_fd);
  // Returns once the job is continued. While `is_stopped`, the supervisor must send SIGCONT if the
  // program continues or ends.
  void stop_with_program(int stop_signal, std::atomic<bool>& is_stopped);

 private:
  void relay();
  void receive(std::vector<Signal>& received) const;
  bool send(const Signal& signal) const;
  int milliseconds_until_due() const;

  pid_t supervisor_;
  PerWitness<MessageSocket> witnesses_;
  pid_t program_;
  UniqueFd program_fd_;
  UniqueFd signals_ = open_signal_fd(all_signals());
  HeldSignals held_;
};

}  // namespace mpager

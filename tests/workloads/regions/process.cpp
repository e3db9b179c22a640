// How a pager gets on with the rest of its process: fork, signals, system calls and mistakes.
#include <dlfcn.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>

#include <array>
#include <atomic>
#include <functional>

#include "tests/workloads/regions/regions.hpp"

namespace workload {
namespace {

void page_something(const Pager& pager) {
  const Region region = pager.map(2 * kMiB);
  pages_of(region).fill(7);
  pages_of(region).expect(7);
}

template <typename Body>
int status_after(Body body) {
  return status_of(start_child([&] {
    const rlimit no_core{};
    ::setrlimit(RLIMIT_CORE, &no_core);
    body();
  }));
}

void fork_children() {
  const Pager pager = open_pager();
  const Region region = pager.map(2 * kMiB);
  const Region file = new_file(pager, kMiB);
  const Pages pages = pages_of(region);
  pages_of(file).fill(1);
  pages.fill(1);
  const std::jthread busy([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      page_something(pager);
    }
  });
  for (const Pages& touched : {pages.page(0), pages.page(511), pages_of(file).page(9)}) {
    const int status = status_after([&] {
      for (int mappings = 0; mappings < 8; ++mappings) {
        Pages::map(kPagesInMiB);  // which must not land where the region was
      }
      touched.expect(1);
    });
    require(status == 128 + SIGSEGV, "the child faults");
  }
  await_success(start_child([&] {
    expect_error(ECHILD, "forked", [&] { return pager.map(1); });
    expect_error(ECHILD, "forked", [&] { return pager.stats(); });
    expect_error(ECHILD, "forked", [&] { file.sync(); });
    require(mpager_unmap(file.get()) == -ECHILD && mpager_close(pager.get()) == -ECHILD, "ECHILD");
    page_something(open_pager());
    std::exit(0);
  }));
  pages.expect(1);
  pages_of(file).expect(1);
}

// Handlers that were registered before the library's run inside its own.
void touch_while_forking() {
  static void* data;
  const auto touch = [] {
    in_threads(1, [](unsigned) { Pages(data, 2 * kPagesInMiB).expect(1); });
    Pages(data, 2 * kPagesInMiB).expect(1);
  };
  ::pthread_atfork(touch, touch, nullptr);
  const Region region = open_pager().map(2 * kMiB);
  pages_of(region).fill(1);
  data = region.data();
  await_success(start_child([] {}));
}

void make_system_calls() {
  const Pager pager = open_pager();
  const Region region = pager.map(4 * kMiB);
  const Region file = new_file(pager, 4 * kMiB, "mapped");
  pages_of(region).fill(1);
  pages_of(file).expect(kZeros);
  const bool needs_pins = pager.stats().fault_mode != MPAGER_FAULTS_THREAD;
  const size_t step = needs_pins ? kMiB / 4 : 2 * kMiB;
  const int fd = ::open((folder + "/data").c_str(), O_RDWR | O_CREAT, 0600);
  const int direct_fd = ::open((folder + "/data").c_str(), O_RDONLY | O_DIRECT);
  for (size_t offset = 0; offset < region.size(); offset += step) {
    const Pin source = needs_pins ? region.pin(offset, step) : Pin();
    const Pin target = needs_pins ? file.pin(offset, step) : Pin();
    require(::pwrite(fd, region.data() + offset, step, offset) == static_cast<ssize_t>(step) &&
                ::pread(offset == 0 ? fd : direct_fd, file.data() + offset, step, offset) ==
                    static_cast<ssize_t>(step),
            "system calls reach the regions");
  }
  file.sync();
  expect_in_file(1, 4 * kPagesInMiB);
  require(contents_of("mapped") == contents_of(), "what the kernel wrote reaches the file");
  if (needs_pins) {
    region.discard(0, kMiB);
    require(::pread(fd, region.data(), 1, 0) == -1 && errno == EFAULT, "others give EFAULT");
  }
}

void pass_signals_on() {
  const Pages closed = Pages::map(1, PROT_NONE);
  const Pages beyond(
      ::mmap(nullptr, kPageBytes, PROT_READ, MAP_SHARED, ::memfd_create("empty", 0), 0), 1);
  const std::array<std::pair<int, std::function<void()>>, 4> causes{
      {{SIGSEGV, [&] { closed.fill(1); }},
       {SIGBUS, [&] { beyond.expect(kZeros); }},
       {SIGSEGV, [] { ::raise(SIGSEGV); }},
       {SIGBUS, [] { ::raise(SIGBUS); }}}};
  for (const auto& cause : causes) {
    require(status_after([&] {
              const Pager pager = open_pager();
              cause.second();
            }) == 128 + cause.first,
            "without a handler the signal ends the program");
  }
  catch_faults();
  struct sigaction before {};
  ::sigaction(SIGBUS, nullptr, &before);
  {
    const Pager pager = open_pager();
    page_something(open_pager());  // closing one pager leaves the other its handler
    for (const auto& [signal, cause] : causes) {
      require(signal_from(cause) == signal, "the program's handler gets the signal");
      require(signal_from([&] { page_something(pager); }) == 0, "and none of the pager's");
    }
  }
  for (const int signal : {SIGBUS, SIGSEGV}) {
    struct sigaction after {};
    ::sigaction(signal, nullptr, &after);
    require(after.sa_sigaction == before.sa_sigaction, "closing restores the handler");
  }
}

// The second pager puts the library's handler on top of one that leads back to it.
void chain_through_a_later_handler() {
  static struct sigaction below;
  static volatile int calls;
  const int signal = chosen.fault_modes == MPAGER_FAULTS_INLINE ? SIGBUS : SIGSEGV;
  const auto check_chain = [&] {
    calls = 0;
    require(signal_from([&] { ::raise(signal); }) == signal && calls == 1, "each handler ran once");
  };
  catch_faults();
  {
    const Pager first = open_pager();
    struct sigaction later {};
    later.sa_flags = SA_SIGINFO;
    later.sa_sigaction = [](int number, siginfo_t* info, void* context) {
      calls = calls + 1;
      below.sa_sigaction(number, info, context);
    };
    ::sigaction(signal, &later, &below);
    page_something(first);
    check_chain();
    const Pager second = open_pager();
    page_something(second);
    check_chain();
  }
  check_chain();
}

// Runtimes that report stack overflow, such as Rust's, give their handler this little.
void fault_on_a_small_signal_stack() {
  constexpr size_t kTraditionalBytes = 8192;
  const size_t bytes = std::max<size_t>(kTraditionalBytes, ::sysconf(_SC_MINSIGSTKSZ));
  const Pages stack = Pages::map(64);
  stack.slice(0, 32).protect(PROT_NONE);
  const stack_t alternate{.ss_sp = stack.page(32).data(), .ss_size = bytes};
  require(::sigaltstack(&alternate, nullptr) == 0, "sigaltstack");
  catch_faults(SA_ONSTACK);
  const Pager pager = open_pager();
  require(signal_from([&] { page_something(pager); }) == 0, "faults are served");
}

void touch_from_a_signal_handler() {
  const Pager pager = open_pager();
  const Region region = pager.map(4 * kMiB);
  static std::atomic<size_t> ticks;
  static void* data;
  data = region.data();
  pages_of(region).fill(1);
  ::signal(SIGALRM, [](int) { Pages(data, 1024).page(++ticks * 37 % 1024).expect(1); });
  itimerval timer{{0, 1000}, {0, 1000}};
  ::setitimer(ITIMER_REAL, &timer, nullptr);
  while (ticks < 100) {
    page_something(pager);
  }
  timer = {};
  ::setitimer(ITIMER_REAL, &timer, nullptr);
}

void refuse_mistakes() {
  const auto open_with = [](auto change) {
    return [change] {
      mpager_options options = chosen;
      options.budget_bytes = kMiB;
      change(options);
      return Pager(options);
    };
  };
  using Options = mpager_options;
  expect_error(EINVAL, "at least 1", open_with([](Options& o) { o.budget_bytes = 40960; }));
  expect_error(EINVAL, "nonesuch", open_with([](Options& o) { o.policy = "nonesuch"; }));
  expect_error(EINVAL, "belady", open_with([](Options& o) { o.policy = "belady"; }));
  expect_error(EINVAL, "store", open_with([](Options& o) { o.store = 3; }));
  expect_error(EINVAL, "fault_modes", open_with([](Options& o) { o.fault_modes = 8; }));
  expect_error(EINVAL, "version", open_with([](Options& o) { o.flags = 8; }));
  expect_error(ENOENT, "/nonesuch", open_with([](Options& o) { o.store_dir = "/nonesuch"; }));
  mpager_pager* raw = nullptr;
  const Options sizeless{.budget_bytes = kMiB};
  require(mpager_open(&sizeless, &raw) == -EINVAL && mpager_open(nullptr, &raw) == -EINVAL &&
              mpager_sync(nullptr) == -EINVAL && mpager_close(nullptr) == 0 &&
              mpager_unmap(nullptr) == 0,
          "NULL and a missing size are handled");

  const Pager pager = open_pager();
  const Region region = pager.map(5000);
  const std::string path = folder + "/data";
  std::ofstream(path) << "short";
  expect_error(EINVAL, "empty", [&] { return pager.map(0); });
  expect_error(ENOMEM, "cannot map", [&] { return pager.map(SIZE_MAX); });
  expect_error(EINVAL, "do not fit", [&] { region.discard(4096, 905); });
  expect_error(EINVAL, "do not fit", [&] { region.prefetch(1, SIZE_MAX); });
  expect_error(EINVAL, "at least 1", [&] { pager.set_budget(0); });
  expect_error(EINVAL, "nonesuch", [&] { pager.set_policy("nonesuch"); });
  expect_error(ENOENT, "nonesuch", [&] { return pager.map_file(folder + "/nonesuch"); });
  expect_error(EINVAL, "multiple of 4096", [&] { return pager.map_file(path, 0, 1, 1); });
  expect_error(EINVAL, "has 5 bytes", [&] { return pager.map_file(path, 0, 6); });
  expect_error(EINVAL, "not a file", [&] { return pager.map_file(folder, MPAGER_FILE_READ_ONLY); });
  expect_error(EINVAL, "needs a size", [&] { return pager.map_file(path, MPAGER_FILE_CREATE); });
  require(contents_of() == "short", "the file is untouched");
  require(pager.stats_json().find(R"("policy": "auto")") != std::string::npos, "the policy stays");
  mpager_stats older{.size = offsetof(mpager_stats, resident_bytes), .resident_bytes = 42};
  require(mpager_get_stats(pager.get(), &older) == 0 && older.budget_bytes == kMiB &&
              older.resident_bytes == 42,
          "an older caller's statistics are not overrun");
  page_something(pager);
}

void take_any_budget() {
  for (const uint64_t budget : {uint64_t{1} << 40, UINT64_MAX}) {
    const Pager pager = open_pager(budget);
    page_something(pager);
    pager.set_budget(kMiB);
    page_something(pager);
    pager.set_budget(budget);
    page_something(pager);
  }
}

void leave_nothing_behind() {
  page_something(open_pager());
  const size_t descriptors = entries_in("/proc/self/fd");
  for (int round = 0; round < 5; ++round) {
    page_something(open_pager());
  }
  require(entries_in("/proc/self/fd") == descriptors, "closing frees the descriptors");
}

constexpr int kMostDescriptors = 600;

// `take_away` runs while pages are evicted. Then every number leads to a file of the program's.
void survive_without_descriptors(void (*take_away)(const Pager&, const Pages&)) {
  const std::string recording = folder + "/recording";
  chosen.record_path = recording.c_str();
  const std::string own_text(2 * kMiB, 'x');
  std::ofstream(folder + "/own") << own_text;
  {
    const Pager pager = open_pager();
    const Region region = pager.map(2 * kMiB);
    const Region file = new_file(pager, 2 * kMiB);
    pages_of(region).fill(1);
    pages_of(file).fill(2);
    take_away(pager, pages_of(region));
    const int own = ::open((folder + "/own").c_str(), O_RDWR);
    for (int fd = 3; fd < kMostDescriptors; ++fd) {
      require(::dup2(own, fd) == fd, "reuse a number");
    }
    pages_of(region).expect(1);
    pages_of(file).expect(2);
    pager.set_policy("fifo");
    const Pin pin = file.pin(0, kMiB / 4);
    file.prefetch(kMiB, kMiB / 4);
    pages_of(file).fill(3);
    page_something(pager);
    pages_of(new_file(pager, kMiB, "later")).fill(4);
  }
  expect_in_file(3, 2 * kPagesInMiB);
  Pages(contents_of("later").data(), kPagesInMiB).expect(4);
  require(contents_of("recording").size() > 1000, "the recording goes on");
  require(contents_of("own") == own_text, "the program's file is not written");
  for (int fd = 3; fd < kMostDescriptors; ++fd) {
    require(::lseek(fd, 0, SEEK_CUR) == 0, "nor read, nor closed");
  }
  ::closefrom(3);
}

void lose_descriptors() {
  survive_without_descriptors([](const Pager&, const Pages&) { ::closefrom(3); });
  survive_without_descriptors([](const Pager&, const Pages& pages) {
    in_threads(3, [&](unsigned index) {
      pages.slice(0, pages.count() / 2).expect(1);
      index == 0 ? ::closefrom(3) : pages.expect(1);
    });
  });
  chosen.flags = MPAGER_CONTROL;  // and direct I/O, whose read-ahead has a descriptor of its own
  survive_without_descriptors([](const Pager&, const Pages&) {});
}

std::string unruly_plugin() {
  return std::filesystem::canonical("/proc/self/exe").parent_path() / "../../plugins/unruly.so";
}

// Its refit knocks on a socket of the program's, and waits for an answer.
void share_descriptors_with_a_plugin() {
  int ends[2];
  require(::socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0, "socketpair");
  const std::string spec = unruly_plugin() + ":gate=" + std::to_string(ends[1]);
  chosen.policy = spec.c_str();
  const Pager pager = open_pager();
  page_something(pager);
  char byte = 0;
  require(::read(ends[0], &byte, 1) == 1, "the plugin reaches the socket");
  ::shutdown(ends[0], SHUT_WR);
}

// The engine's successor, which this thread calls for, goes on with the recording.
void lose_descriptors_after_a_stall() {
  survive_without_descriptors([](const Pager& pager, const Pages&) {
    expect_error(EINVAL, "init", [&] { pager.set_policy(unruly_plugin() + ":fault=stall-init"); });
  });
}

// The pager's next descriptor takes the number of one that the program has closed.
void lose_one_descriptor() {
  const Pager pager = open_pager();
  const Region first = new_file(pager, 2 * kMiB);
  pages_of(first).fill(1);
  require(::close(descriptor_in_folder()) == 0, "close");
  const Region second = new_file(pager, 2 * kMiB, "second");
  pages_of(second).fill(2);
  pages_of(first).expect(1);
  pages_of(second).expect(2);
}

void close_own_descriptors() {
  int ends[2];
  const int errors = ::dup(STDERR_FILENO);
  require(::pipe2(ends, O_NONBLOCK) == 0, "pipe");
  for (const int fd : {STDIN_FILENO, STDERR_FILENO, 100}) {
    ::dup2(ends[1], fd);
  }
  const Pager pager = open_pager();
  for (const int fd : {ends[1], STDIN_FILENO, 100}) {
    ::close(fd);
  }
  ::dup2(errors, STDERR_FILENO);
  char byte = 0;
  require(::read(ends[0], &byte, 1) == 0, "the pager holds no file of the program's open");
}

// In a child whose main thread ends first. The other then changes a file. `map_early_or_late`
// runs on the first, and what it returns on the second.
template <typename Map>
void outlive_main_thread(Tag tag, Map map_early_or_late) {
  await_success(start_child([&] {
    static FILE* const kLog = std::fopen((folder + "/log").c_str(), "w");
    std::atexit([] { std::fputs("handler", kLog); });
    std::thread([tag, main = ::pthread_self(), mapped = map_early_or_late()] {
      ::pthread_join(main, nullptr);
      std::this_thread::sleep_for(std::chrono::milliseconds(20));  // the process must wait
      mapped().fill(tag);
    }).detach();
    ::pthread_exit(nullptr);
  }));
  require(contents_of("log") == "handler", "exit handlers run, and streams are flushed");
  expect_in_file(tag, 2 * kPagesInMiB);
}

void end_the_last_thread() {
  static const auto kMapForGood = [] {
    static const Region* const kRegion = new Region(new_file(open_pager(), 2 * kMiB));
    return pages_of(*kRegion);
  };
  outlive_main_thread(1, [] { return [pages = kMapForGood()] { return pages; }; });
  outlive_main_thread(2, [] { return kMapForGood; });
  outlive_main_thread(3, [] {
    return [] {
      page_something(open_pager());
      return kMapForGood();
    };
  });
  await_success(start_child([] {
    static const Pages kPages = kMapForGood();
    std::atexit([] { kPages.fill(5); });
    sigset_t all;
    ::sigfillset(&all);
    ::pthread_sigmask(SIG_BLOCK, &all, nullptr);
    ::pthread_exit(nullptr);
  }));
  expect_in_file(5, 2 * kPagesInMiB);
  kMapForGood().fill(4);
  std::atexit([] { say("verified"); });
  ::pthread_exit(nullptr);
}

// The constructor holds the loader's lock, and the destructor runs after libmpager's.
void page_as_another_library() {
  await_success(start_child([] {
    static const std::string kPlugin = unruly_plugin();
    static const Region* region;
    chosen.policy = kPlugin.c_str();
    ::signal(SIGUSR1, [](int) { region = new Region(new_file(open_pager(4 * kMiB), kMiB)); });
    ::signal(SIGUSR2, [](int) { pages_of(*region).fill(1); });
    require(::dlopen("$ORIGIN/loader_hooks.so", RTLD_NOW) != nullptr, "dlopen");
    std::exit(0);
  }));
  expect_in_file(1, kPagesInMiB);
}

// For `mpager run`, whose budget the ballast and the pager's own memory compete for.
void page_beside_a_large_heap() {
  const Pages ballast = Pages::filled(1, 6 * kPagesInMiB);
  chosen.flags = 0;
  {
    const Pager pager = open_pager(2 * kMiB);
    const std::array regions{pager.map(4 * kMiB), new_file(pager, 4 * kMiB)};
    in_threads(2, [&](unsigned index) {
      pages_of(regions[index]).fill(2 + index);
      ballast.expect(1);
      pages_of(regions[index]).expect(2 + index);
    });
    require(pager.stats().fault_mode == chosen.fault_modes && pager.stats().hard_faults > 0,
            "it pages");
  }
  expect_in_file(3, 4 * kPagesInMiB);
}

// The filter holds for one thread alone.
void fail_one_registration() {
  const Pager pager = open_pager();
  in_threads(1, [&](unsigned) {
    std::array<sock_filter, 4> filter{
        {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, args[1])),
         BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, UFFDIO_REGISTER, 0, 1),
         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOMEM),
         BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
    const sock_fprog program{filter.size(), filter.data()};
    require(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
                ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0,
            "install a seccomp filter");
    expect_error(ENOMEM, "cannot register", [&] { return pager.map(kMiB); });
  });
  page_something(pager);
}

// Prints the mode that it gets, or why it gets none.
void name_the_mode() {
  try {
    const Pager pager = open_pager();
    page_something(pager);
    const uint32_t mode = pager.stats().fault_mode;
    say(mode == MPAGER_FAULTS_THREAD   ? "thread"
        : mode == MPAGER_FAULTS_INLINE ? "inline"
                                       : "portable");
  } catch (const std::system_error& error) {
    require(error.code().value() == ENOTSUP, error.what());
    say(error.what());
  }
}

void name_the_mode_as_nobody() {
  constexpr uid_t kNobody = 65534;
  require(::chmod(folder.c_str(), 01777) == 0 && ::setgroups(0, nullptr) == 0 &&
              ::setgid(kNobody) == 0 && ::setuid(kNobody) == 0,
          "give up root");
  name_the_mode();
}

// Until `mpager ctl` has changed its budget.
void await_control() {
  const std::string name = "region-test-" + std::to_string(::getpid());
  const std::string recording = folder + "/recording";
  chosen.name = name.c_str();
  chosen.record_path = recording.c_str();
  const Pager pager = open_pager(2 * kMiB);
  const Region region = pager.map(3 * kMiB);
  pages_of(region).fill(1);
  say("ready");
  while (pager.stats().budget_bytes != kMiB) {
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
  pages_of(region).expect(1);
  require(pager.stats().policy_swaps == 1, "the policy was swapped");
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_region_case(argc, argv,
                         {{"fork", fork_children},
                          {"atfork", touch_while_forking},
                          {"system-calls", make_system_calls},
                          {"signals", pass_signals_on},
                          {"later-handler", chain_through_a_later_handler},
                          {"signal-stack", fault_on_a_small_signal_stack},
                          {"timer", touch_from_a_signal_handler},
                          {"mistakes", refuse_mistakes},
                          {"any-budget", take_any_budget},
                          {"leaks", leave_nothing_behind},
                          {"closed", lose_descriptors},
                          {"stalled", lose_descriptors_after_a_stall},
                          {"one-closed", lose_one_descriptor},
                          {"own-closed", close_own_descriptors},
                          {"plugin-socket", share_descriptors_with_a_plugin},
                          {"last-thread", end_the_last_thread},
                          {"in-loader", page_as_another_library},
                          {"under-run", page_beside_a_large_heap},
                          {"registration", fail_one_registration},
                          {"mode", name_the_mode},
                          {"mode-as-nobody", name_the_mode_as_nobody},
                          {"control", await_control}});
}
